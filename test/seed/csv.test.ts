import { expect } from 'chai';
import { useDbContext, type CsvOptions, type TestClient } from '../../src';
import { column, failure, printed, useScratch } from '../support';

const CLEAN = `id,full_name,price,born,active
1,Zoë Müller,1234.50,1990-03-25,true
2,"Doe, ""J""",0.75,2001-12-04,false
3,,,,
`;
const ROWS = [
  '(1,"Zoë Müller",1234.50,1990-03-25,t)',
  '(2,"Doe, ""J""",0.75,2001-12-04,f)',
  '(3,,,,)',
];
const delimited = (by: string) => CLEAN.replace(/,(?! )/g, by);
const dates = (first: string, second: string) =>
  CLEAN.replace('1990-03-25', first).replace('2001-12-04', second);
const utf16 = (text: string) => Buffer.from(`\uFEFF${text}`, 'utf16le');

const FORMS: Record<string, string | Buffer> = {
  'a clean file': CLEAN,
  'a BOM': `\uFEFF${CLEAN}`,
  'UTF-16LE': utf16(CLEAN),
  'UTF-16BE': utf16(CLEAN).swap16(),
  'Windows-1252': Buffer.from(CLEAN, 'latin1'),
  CRLF: CLEAN.replaceAll('\n', '\r\n'),
  'no last line end': CLEAN.trimEnd(),
  semicolons: delimited(';'),
  tabs: delimited('\t'),
  "Excel's sep= line": `sep=;\n${delimited(';')}`,
  'decimal commas': delimited(';').replace('1234.50', '1.234,50').replace('0.75', '0,75'),
  'grouped digits': CLEAN.replace('1234.50', '"1,234.50"'),
  'other headings': CLEAN.replace(/.*/, 'ID, Full Name ,PRICE,Born,active '),
  'empty rows': CLEAN.replace('\n2', '\n\n,,,,\n2') + '\n\n',
  'rows of spaces': CLEAN.replace('\n2', '\n  \n , , , , \n2'),
  'a space after each comma': delimited(', '),
  'every field quoted': `${CLEAN.replace('3,,,,', '"3",,"","",""')}"","","","",""\n`,
  'a title': `Customers as of 2025\n\n${CLEAN}`,
  'an empty last column': CLEAN.replaceAll('\n', ',\n'),
  'day-first dates': dates('25/03/1990', '04/12/2001'),
  'month-first dates': dates('3/25/1990', '12/4/2001'),
  'dotted dates': dates('25.03.1990', '04.12.2001'),
  'named months': dates('25 Mar 1990', '"December 4, 2001"'),
  'all at once': utf16(
    `Export\n${delimited('\t').replace('0.75', '0,75').replace('1234.50', '1234,50')}`.replaceAll(
      '\n',
      '\r\n',
    ),
  ),
};

describe('a CSV seed', () => {
  const scratch = useScratch();
  const db = useDbContext({
    migrations: ({ pool }) =>
      pool.query(
        'CREATE TABLE people (id int PRIMARY KEY, full_name text, price numeric(8, 2), born date, active bool)',
      ),
  });
  let client: TestClient;
  before(async () => (client = await db.client()));

  async function load(content: string | Buffer, options?: CsvOptions) {
    await client.query('DELETE FROM people');
    await client.loadCsv(
      { people: `${scratch.folder({ 'people.csv': content })}/people.csv` },
      options,
    );
    return (await client.any('SELECT p::text FROM people p ORDER BY id')).map(({ p }) => p);
  }

  for (const [form, content] of Object.entries(FORMS)) {
    it(`reads ${form}`, async () => expect(await load(content)).to.deep.equal(ROWS));
  }

  it('keeps text as it is, and tells an empty text from a null', async () => {
    await load('id,full_name\n1,""\n2,\n3," two\nlines "\n4,\\.\n5,"1,5"\n6,NULL\n');
    const names = (await client.any('SELECT full_name FROM people ORDER BY id')).map(
      (row) => row.full_name,
    );
    expect(names).to.deep.equal(['', null, ' two\nlines ', '\\.', '1,5', 'NULL']);
  });

  it('reads a quote inside an unquoted value as a character', async () => {
    await load('id,full_name\n1,5" disk\n2,Ada "the Countess" King\n3,"a ""b"""\n');
    expect(await column(client, 'SELECT full_name FROM people')).to.deep.equal([
      '5" disk',
      'Ada "the Countess" King',
      'a "b"',
    ]);
  });

  for (const [row, problem] of [
    ['2,"Ada\n3,"Bob"', 'text follows a closing quote'],
    ['2,"Ada\n3,Bob', 'a quote opens here and never closes'],
  ]) {
    it(`names the row where ${problem}`, async () => {
      const { message } = await failure('SEED_FAILED', load(`id,full_name\n1,x\n${row}\n`));
      expect(message).to.include(`row 3, column "full_name": ${problem}`);
    });
  }

  it('does not take quoted spaces for NULL', async () => {
    const { message } = await failure('SEED_FAILED', load('id,price\n1," "\n'));
    expect(message).to.include('row 2, column "price"');
  });

  it('loads rows of empty texts, and says when a skipped row may be one of NULLs', async () => {
    await client.query('CREATE TEMP TABLE pairs (a text, b text)');
    const pairs = `${scratch.folder({ 'a.csv': 'a,b\n"",""\n,\n\n" "," "\n' })}/a.csv`;
    expect(await printed(() => client.loadCsv({ pairs }))).to.include("blankRows: 'keep'");
    expect(await client.any('TABLE pairs')).to.deep.equal([
      { a: '', b: '' },
      { a: ' ', b: ' ' },
    ]);
  });

  it('names dateOrder for a date with two readings, and follows it', async () => {
    const file = 'id,born\n1,03/04/2025\n';
    const { message } = await failure('SEED_FAILED', load(file));
    expect(message).to.match(/people\.csv, row 2, column "born": .*03\/04\/2025.*dateOrder/s);
    expect(await load(file, { dateOrder: 'DMY' })).to.deep.equal(['(1,,,2025-04-03,)']);
    expect(await load(file, { dateOrder: 'MDY' })).to.deep.equal(['(1,,,2025-03-04,)']);
  });

  it('settles an early date by a later one, and refuses a file that mixes orders', async () => {
    expect((await load('id,born\n1,03/04/2025\n2,25/04/2025\n'))[0]).to.equal('(1,,,2025-04-03,)');
    await failure('SEED_FAILED', load('id,born\n1,04/25/2025\n2,25/04/2025\n3,03/04/2025\n'));
  });

  it('names decimalMark for a number with two readings, and follows it', async () => {
    const file = 'id;price\n1;1,250\n';
    expect((await failure('SEED_FAILED', load(file))).message).to.include('decimalMark');
    expect(await load(file, { decimalMark: ',' })).to.deep.equal(['(1,,1.25,,)']);
    expect(await load(file, { decimalMark: '.' })).to.deep.equal(['(1,,1250.00,,)']);
  });

  it('takes another encoding by name', async () => {
    const file = Buffer.concat([Buffer.from('id,full_name\n1,'), Buffer.from([0xc0, 0xed, 0xff])]);
    expect(await load(file, { encoding: 'windows-1251' })).to.deep.equal(['(1,Аня,,,)']);
  });

  it('loads all of a file or none, and refuses an unknown option', async () => {
    await failure('SEED_FAILED', load('id\n1\n1\n'));
    await client.none('TABLE people');
    await failure('INVALID_OPTION', load(CLEAN, { dateorder: 'DMY' } as never));
  });
});
