// The project that every contender tests.
const fs = require('node:fs');
const { join } = require('node:path');

const TABLES_PER_MIGRATION = 5;

const range = (count) => Array.from({ length: count }, (_, index) => index);

/** Each table has a serial key and a unique text. Four in five refer to the table before. */
const table = (n) =>
  `CREATE TABLE t${n} (id serial PRIMARY KEY, name text UNIQUE, up int${n % 5 ? ` REFERENCES t${n - 1}` : ''});`;

function project(dir, size) {
  const migrations = join(dir, `migrations-${size}`);
  if (!fs.existsSync(migrations)) {
    fs.mkdirSync(migrations);
    for (const file of range(size / TABLES_PER_MIGRATION)) {
      const tables = range(TABLES_PER_MIGRATION).map((n) => table(file * TABLES_PER_MIGRATION + n));
      fs.writeFileSync(join(migrations, `${1700000000000 + file}_tables.sql`), tables.join('\n'));
    }
  }
  return {
    size,
    migrations,
    tables: range(size).map((n) => `t${n}`),
    ddl: range(size).map(table).join('\n'),
  };
}

/** A test: writes a row to each of three tables, from `first` on. */
async function write(db, first = 0) {
  let up = null;
  for (const n of [first, first + 1, first + 2]) {
    const { rows } = await db.query(`INSERT INTO t${n} (name, up) VALUES ('a', $1) RETURNING id`, [
      up,
    ]);
    up = rows[0].id;
  }
}

module.exports = { project, range, write };
