// pg emits `error` when a connection is terminated, and Node ends a process in which nobody
// listens. A client that a test forgot has no listener, and we cannot find it to add one.
import type { EventEmitter } from 'node:events';
import { Client, Pool } from 'pg';
import { processWide } from '../util/runtime';

/** Far more than can still have a connection, and little enough to keep memory flat. */
const REMEMBERED = 200;

const roles = processWide('terminated', () => new Set<string>());
const shielded = processWide('shielded', () => new WeakSet<object>());

function shield(prototype: EventEmitter): void {
  if (shielded.has(prototype)) return;
  shielded.add(prototype);
  const { emit } = prototype;
  prototype.emit = function (this: EventEmitter, event, ...args: unknown[]): boolean {
    if (event === 'error' && this.listenerCount(event) === 0) {
      // A pool passes the client along with the error.
      const { user = '' } = (args[1] ?? this) as { user?: string };
      if (roles.has(user)) return false;
    }
    return emit.call(this, event, ...args);
  };
}

/** Call before terminating the role's connections. Their queries still fail, and listeners hear. */
export function expectTermination(role: string): void {
  shield(Client.prototype);
  shield(Object.getPrototypeOf(Pool.prototype) as EventEmitter);
  roles.delete(role);
  roles.add(role);
  if (roles.size > REMEMBERED) roles.delete(roles.values().next().value as string);
}
