import { nativeRequire } from './runtime';

export function packageVersion(): string {
  return (nativeRequire('../../package.json') as { version: string }).version;
}
