import fs from 'node:fs';
import { dirname, join } from 'node:path';
import { expect } from 'chai';
import { ROOT } from './support';

const read = (path: string) => fs.readFileSync(join(ROOT, path), 'utf8');
const all = (text: string, pattern: RegExp) => Array.from(text.matchAll(pattern), ([, m]) => m);
const pages = fs
  .readdirSync(join(ROOT, 'docs'))
  .filter((name) => name.endsWith('.md'))
  .map((name) => `docs/${name}`);

describe('the manual', () => {
  it('explains every error code, and no other', () => {
    const codes = all(read('src/errors.ts'), /^ {2}\| '(\w+)'/gm);
    expect(codes).to.include('NOT_BUILT');
    expect(all(read('docs/errors.md'), /^\| `(\w+)`/gm)).to.have.members(codes);
  });

  it('has every option', () => {
    const options = all(read('src/config/options.ts').split('DbContextOptions')[1], /(\w+)\?:/g);
    const section = read('docs/api.md').split(/^## /m)[2];
    expect(all(section, /^\| `(\w+)`/gm)).to.have.members(options);
  });

  it('links to every page from the README, and to nothing that is missing', () => {
    for (const page of pages) expect(read('README.md')).to.include(`(${page})`);
    for (const page of ['README.md', ...pages]) {
      for (const link of all(read(page), /\]\((?!https:)([^)]+)\)/g)) {
        const [path, anchor] = link.split('#');
        const target = path ? join(dirname(page), path) : page;
        expect(fs.existsSync(join(ROOT, target)), `${link} in ${page}`).to.equal(true);
        if (!anchor) continue;
        const anchors = all(read(target), /^#+ (.*)/gm).map((title) =>
          title
            .toLowerCase()
            .replace(/[^\w -]/g, '')
            .replaceAll(' ', '-'),
        );
        expect(anchors, `${link} in ${page}`).to.include(anchor);
      }
    }
  });
});
