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

/** A reset that prepares statements may drop the ones that an earlier reset used. */
const prepares = ({ texts }) => texts.some((text) => text.includes('PREPARE '));

/** The SQL of each part of a warm reset, and the connection that can run it. */
async function learn(suite) {
  await repeat(60, () => write(suite).then(suite.before));
  await write(suite);
  const sent = await record(suite.before);
  if (prepares(sent)) return learn(suite);
  const [probe, deletes] = sent.texts;
  const { rows } = await sent.client.query('SELECT name, statement FROM pg_prepared_statements');
  const body = (call) => {
    const { name, statement } = rows.find(({ name }) => name === call.match(/\w+/g)[1]);
    return statement.split(`PREPARE ${name}`)[1].split(';')[0];
  };
  const calls = probe.match(/EXECUTE [^;]+/g);
  const holding = (pattern) => calls.filter((call) => pattern.test(body(call))).join('; COMMIT;');
  const parts = {
    trip: 'SELECT',
    checks: holding(/pg_stat_get_activity/),
    tables: holding(/FROM ONLY|pg_relation_size/),
    sequences: holding(/setval/),
    deletes,
  };
  return { client: sent.client, parts };
}

async function partsOfReset(suite) {
  let known = await learn(suite);
  const replay = (part) => () =>
    repeat(20, async () => {
      await write(suite);
      const ms = await time(() => known.client.query(known.parts[part]));
      if (prepares(await record(suite.before))) known = await learn(suite);
      return ms;
    });
  const names = Object.keys(known.parts);
  return interleave(5, Object.fromEntries(names.map((part) => [part, replay(part)])));
}

module.exports = async function profile({ dir, sizes }) {
  const results = {};
  for (const size of sizes) {
    const suite = await ours(project(dir, size));
    results[size] = await partsOfReset(suite).finally(suite.close);
  }
  return results;
};
