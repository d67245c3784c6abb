import { createHash } from 'node:crypto';

import { hostname } from 'node:os';
import { codeOf } from '../errors';
import { realFs } from './runtime';

/** The process that a context belongs to. */
export interface Owner {
  readonly host: string;
  readonly pid: number;
  /** Equal for two processes that can see each other's pids. */
  readonly machine: string;
  /** Tells the process from a later one with its pid. Empty where there is no /proc. */
  readonly start: string;
}

function fromProc(read: () => string): string {
  try {
    return read();
  } catch {
    return '';
  }
}

function status(pid: number): { state?: string; start?: string } {
  const stat = fromProc(() => realFs.readFileSync(`/proc/${pid}/stat`, 'utf8'));
  const fields = stat.slice(stat.lastIndexOf(')') + 2).split(' ');
  return { state: fields[0], start: fields[19] };
}

let self: Owner | undefined;

export function thisProcess(): Owner {
  return (self ??= {
    host: hostname(),
    pid: process.pid,
    machine: createHash('sha256')
      .update(hostname())
      .update(fromProc(() => realFs.readFileSync('/proc/sys/kernel/random/boot_id', 'utf8')))
      .update(fromProc(() => realFs.readlinkSync('/proc/self/ns/pid')))
      .digest('hex')
      .slice(0, 16),
    start: status(process.pid).start ?? '',
  });
}

export function pidExists(pid: number): boolean {
  try {
    process.kill(pid, 0);
    return status(pid).state !== 'Z';
  } catch (error) {
    return codeOf(error) !== 'ESRCH';
  }
}

/** Whether the process still runs. Undefined if it is on another machine. */
export function isRunning(owner: Owner): boolean | undefined {
  if (owner.machine !== thisProcess().machine) return undefined;
  return pidExists(owner.pid) && (status(owner.pid).start ?? owner.start) === owner.start;
}
