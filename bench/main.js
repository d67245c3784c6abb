// npm run bench               measures everything, and rewrites the figures and the chart in docs/
// npm run bench -- reset csv  measures only those parts, and prints their raw figures
const { execFileSync } = require('node:child_process');
const fs = require('node:fs');
const os = require('node:os');
const { join } = require('node:path');
const { embeddedHome } = require('../dist/postgres/embedded/binaries');
const { Cluster } = require('../dist/postgres/embedded/cluster');
const { PEER_HOME, admin } = require('./contenders');
const { publish } = require('./report');

const PARTS = {
  ...require('./steps'),
  ...require('./processes'),
  profile: require('./profile'),
  csv: require('./csv'),
};
const PEER = 'pgsql-test@4.16.2';
const SETTINGS = {
  // The peers' TRUNCATE and DROP of 2,000 tables need this.
  max_locks_per_transaction: '1024',
  // The library turns this off for its own connections, so everyone gets it.
  synchronous_commit: 'off',
};

async function main(only) {
  const unknown = only.find((name) => !(name in PARTS));
  if (unknown) throw new Error(`There is no part "${unknown}". They are: ${Object.keys(PARTS)}`);
  const install = ['install', '--prefix', PEER_HOME, '--no-audit', '--no-fund', '--silent', PEER];
  execFileSync('npm', install, { stdio: 'inherit' });

  const cluster = await Cluster.create({ home: embeddedHome(), settings: SETTINGS });
  const dir = fs.mkdtempSync(join(os.tmpdir(), 'pg-test-schema-bench-'));
  try {
    process.env.TEST_DATABASE_URL = `postgres://postgres:${cluster.password}@127.0.0.1:${cluster.port}/postgres`;
    await admin('CREATE ROLE anonymous; CREATE ROLE authenticated; CREATE ROLE administrator');
    const sizes = (process.env.BENCH_SIZES ?? '5,50,200,2000').split(',').map(Number);
    const results = {};
    for (const name of only.length > 0 ? only : Object.keys(PARTS)) {
      console.error(`Measuring ${name}`);
      results[name] = await PARTS[name]({ dir, sizes });
      const rounded = (_, value) =>
        typeof value === 'number' ? Number(value.toPrecision(3)) : value;
      console.error(JSON.stringify(results[name], rounded));
    }
    if (only.length > 0) return;
    const { server_version: version } = (await admin('SHOW server_version')).rows[0];
    const cpu = `${os.availableParallelism()} cores of ${os.cpus()[0].model}`;
    const machine = `${cpu}, ${os.type()}, Node ${process.versions.node}, PostgreSQL ${version}, ${PEER}`;
    console.log(await publish(results, machine));
  } finally {
    fs.rmSync(dir, { recursive: true });
    await cluster.destroy();
  }
}

main(process.argv.slice(2));
