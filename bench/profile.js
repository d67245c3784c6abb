// Where the time of a reset goes: it records the SQL of a real one, and replays each part alone.
const { Client } = require('pg');
const { ours } = require('./contenders');
const { interleave, repeat, time } = require('./measure');
const { project, write } = require('./project');

/** The messages that `work` sends, and the connection of the last one. */
async function record(work) {
  const { query } = Client.prototype;
  const sent = { texts: [] };
  Client.prototype.query = function (config) {
    sent.client = this;
    sent.texts.push(config.text);
    return query.call(this, config);
  };
  await work().finally(() => (Client.prototype.query = query));
  return sent;
}

async function partsOfReset(suite) {
  await repeat(60, () => write(suite).then(suite.before));
  await write(suite);
  const { client, texts } = await record(suite.before);
  const [probe, deletes] = texts;
  const { rows } = await client.query('SELECT name, statement FROM pg_prepared_statements');
  const body = (call) => {
    const { name, statement } = rows.find(({ name }) => name === call.match(/\w+/g)[1]);
    return statement.split(`PREPARE ${name}`)[1].split(';')[0];
  };
  const calls = probe.match(/EXECUTE [^;]+/g);
  const holding = (pattern) => calls.filter((call) => pattern.test(body(call))).join('; COMMIT;');
  const replay = (sql) => () =>
    repeat(20, async () => {
      await write(suite);
      return time(() => client.query(sql)).finally(suite.before);
    });
  return interleave(5, {
    trip: replay('SELECT'),
    checks: replay(holding(/pg_stat_get_activity/)),
    tables: replay(holding(/FROM ONLY|pg_relation_size/)),
    sequences: replay(holding(/setval/)),
    deletes: replay(deletes),
  });
}

module.exports = async function profile({ dir, sizes }) {
  const results = {};
  for (const size of sizes) {
    const suite = await ours(project(dir, size));
    results[size] = await partsOfReset(suite).finally(suite.close);
  }
  return results;
};
