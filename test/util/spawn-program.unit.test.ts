import { join } from 'node:path';
import { expect } from 'chai';
import { parseShim } from '../../src/util/spawn-program';

const path = join('/app', 'node_modules', '.bin', 'knex.cmd');
const script = join('/app', 'node_modules', 'knex', 'bin', 'cli.js');
const npm = (program: string) =>
  String.raw`IF EXIST "%dp0%\${program}.exe" (
  SET "_prog=${program}" )
"%_prog%"  "%dp0%\..\knex\bin\cli.js" %*`.replace('${program}', program);

describe("a package manager's .cmd shim", () => {
  it("gives npm's script", () => {
    expect(parseShim(path, npm('node'))).to.deep.equal({ script, nodePath: undefined });
  });

  it("gives pnpm's script with its NODE_PATH", () => {
    const text = String.raw`@SET "NODE_PATH=C:\app\store"
      "%~dp0\node.exe"  "%~dp0\..\knex\bin\cli.js" %*`;
    expect(parseShim(path, text)).to.deep.equal({ script, nodePath: 'C:\\app\\store' });
  });

  it('is left to cmd.exe if it runs another interpreter, or gives Node flags', () => {
    expect(parseShim(path, npm('python'))).to.equal(undefined);
    expect(parseShim(path, npm('node').replace('"  "', '" --expose-gc "'))).to.equal(undefined);
  });
});
