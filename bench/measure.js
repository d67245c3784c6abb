const { execFileSync } = require('node:child_process');
const { join } = require('node:path');

const ROOT = join(__dirname, '..');

async function time(work) {
  const start = performance.now();
  await work();
  return performance.now() - start;
}

/** The median and the quartiles. */
function summarise(samples) {
  const sorted = samples.toSorted((a, b) => a - b);
  const at = (share, round) => sorted[round(share * (sorted.length - 1))];
  return {
    median: at(0.5, Math.round),
    low: at(0.25, Math.floor),
    high: at(0.75, Math.ceil),
    samples: samples.length,
  };
}

/** Each round gives every contender a turn, in a rotating order. A turn gives one time or several. */
async function interleave(rounds, contenders) {
  const names = Object.keys(contenders);
  const samples = Object.fromEntries(names.map((name) => [name, []]));
  for (let round = 0; round < rounds; round++) {
    for (const index of names.keys()) {
      const name = names[(index + round) % names.length];
      samples[name].push(...[await contenders[name]()].flat());
    }
  }
  return Object.fromEntries(names.map((name) => [name, summarise(samples[name])]));
}

async function repeat(count, sample) {
  const samples = [];
  while (samples.length < count) samples.push(await sample());
  return samples;
}

/** Runs code in a new process, and gives the JSON that it prints. */
function inChild(code, args = []) {
  const options = { cwd: ROOT, encoding: 'utf8', stdio: ['ignore', 'pipe', 'inherit'] };
  return JSON.parse(execFileSync(process.execPath, ['--expose-gc', '-e', code, ...args], options));
}

module.exports = { ROOT, inChild, interleave, repeat, summarise, time };
