// Suites in processes of their own, for tests that kill them.
import { sql, until, type useScratch } from '.';

type Scratch = ReturnType<typeof useScratch>;

/** Starts a process that builds a context with `options`, which is code, and then stays. */
export async function startSuite(scratch: Scratch, options = '{}', env = {}) {
  const suite = scratch.node(
    `const migrations = ({ pool }) => pool.query('CREATE TABLE t AS SELECT 1 AS v');
     const db = await new DbContext({ migrations, ...${options} }).build();
     console.log(db.name);
     for await (const line of require('node:readline').createInterface(process.stdin)) {
       await db[line]();
       console.log(line);
     }`,
    { env },
  );
  const { child, output } = suite;
  const printed = (text: string) =>
    until(`the suite prints ${text}`, () => {
      if (child.exitCode !== null) throw new Error(output.stderr);
      return output.stdout.includes(text);
    });
  await printed('\n');
  return {
    ...suite,
    name: output.stdout.trim(),
    call: (method: string) => (child.stdin!.write(`${method}\n`), printed(method)),
    kill: () => (child.kill('SIGKILL'), suite.done),
  };
}

/** Runs a new process's first build, and gives what it printed. */
export async function sweepByBuilding(scratch: Scratch, env = {}) {
  const { code, stderr } = await scratch.node('await (await new DbContext().build()).close()', {
    env,
  }).done;
  if (code !== 0) throw new Error(stderr);
  return stderr;
}

export async function markerOf(name: string) {
  const [{ note }] = await sql(
    "SELECT shobj_description(oid, 'pg_authid') AS note FROM pg_roles WHERE rolname = $1",
    [name],
  );
  return JSON.parse(note);
}

/** Makes a context look as if another machine had built it. */
export async function moveToAnotherMachine(name: string) {
  const marker = await markerOf(name);
  marker.owner = { ...marker.owner, host: 'elsewhere', machine: 'elsewhere' };
  await sql(`COMMENT ON ROLE ${name} IS '${JSON.stringify(marker)}'`);
}
