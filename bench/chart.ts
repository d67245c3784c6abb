const [WIDTH, LABELS, BAR, ROW] = [760, 290, 410, 22];

export interface Panel {
  title: string;
  bars: { label: string; value: number; ours: boolean }[];
}

/** An SVG of bar charts, one below the other, each on a linear scale of its own. */
export function chart(panels: Panel[], figure: (value: number) => string): string {
  const parts = [];
  let y = 0;
  for (const { title, bars } of panels) {
    parts.push(`<text x="12" y="${(y += ROW * 1.5)}" font-weight="bold">${title}</text>`);
    const longest = Math.max(...bars.map(({ value }) => value));
    for (const { label, value, ours } of bars) {
      const width = Math.max(1, Math.round((BAR * value) / longest));
      y += ROW;
      parts.push(
        `<text x="${LABELS - 8}" y="${y}" text-anchor="end">${label}</text>`,
        `<rect x="${LABELS}" y="${y - 13}" width="${width}" height="16" fill="${ours ? '#336791' : '#b8b8b8'}"/>`,
        `<text x="${LABELS + width + 6}" y="${y}">${figure(value)}</text>`,
      );
    }
  }
  return `<svg xmlns="http://www.w3.org/2000/svg" width="${WIDTH}" height="${y + ROW}" font-family="sans-serif" font-size="13">
<rect width="100%" height="100%" fill="white"/>
${parts.join('\n')}
</svg>
`;
}
