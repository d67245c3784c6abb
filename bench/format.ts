// Figures and tables as docs/performance.md shows them.
import type { Summary } from './measure';

export const figure = (value: number): string =>
  Number(value.toPrecision(3)).toLocaleString('en-US');
export const spread = ({ median, low, high }: Summary, unit = 1) =>
  `${figure(median / unit)} (${figure(low / unit)}–${figure(high / unit)})`;
export const table = (...rows: string[][]): string =>
  [rows[0], rows[0].map(() => '---'), ...rows.slice(1)]
    .map((row) => `| ${row.join(' | ')} |`)
    .join('\n');
