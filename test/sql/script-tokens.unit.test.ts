import fs from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { loadParser, type Parser } from '../../src/sql/parser';
import { tokensOf } from '../../src/sql/script-tokens';

const PIECES = [
  ...["'", "''", "'a'", "e'", "E'\\''", '\\', '"', '"a""b"', "x'1f'", "U&'a'", 'U&"a"', 'b', 'e'],
  ...['$$', '$a$', '$é$', '$1', '$', 'a$b', 'é', '🌨', '_', '1', '1.5', '.', '1e-3', '0x1F', '1_0'],
  ...['--', '/*', '*/', '-', '+', '*', '/', '<', '>', '=', '@', '|', '!', ':', ';', '(', ')', ','],
  ...[' ', ' ', ' ', '\n', '\n', '\t', '\r'],
];

describe('the tokens of SQL', () => {
  let parser: Parser;
  before(async () => (parser = await loadParser()));

  const ours = (text: string) => tokensOf(text).map(({ start, end }) => text.slice(start, end));
  function theirs(text: string) {
    const bytes = Buffer.from(text);
    return parser.scanSync(text).tokens.map(({ start, end }) => bytes.toString('utf8', start, end));
  }

  it("are those of PostgreSQL's scanner in a dump", () => {
    const text = fs.readFileSync(join(__dirname, '../fixtures/dump/source.sql'), 'utf8');
    expect(ours(text)).to.deep.equal(theirs(text));
  });

  it("are those of PostgreSQL's scanner in random text that it accepts", () => {
    let seed = 1;
    const random = (below: number) => (seed = (seed * 48271) % 2147483647) % below;
    let compared = 0;
    for (let round = 0; round < 5000; round++) {
      const pieces = Array.from({ length: 1 + random(9) }, () => PIECES[random(PIECES.length)]);
      const text = pieces.join('');
      let expected: string[];
      try {
        expected = theirs(text);
      } catch {
        continue;
      }
      expect(ours(text), JSON.stringify(text)).to.deep.equal(expected);
      compared++;
    }
    expect(compared).to.be.above(1500);
  });

  for (const opening of ["'", "E'", '"', '$x$', '/* /* */']) {
    it(`end with the rest of the text after an unclosed ${opening}`, () => {
      expect(ours(`a ${opening} b;\nc`)).to.deep.equal(['a', `${opening} b;\nc`]);
    });
  }

  it('include a string of megabytes, full of quotes', () => {
    const string = `E'${"it''s \\' ".repeat(300_000)}'`;
    expect(ours(`${string};`).map(({ length }) => length)).to.deep.equal([string.length, 1]);
  });
});
