// A script. It asks the host one question, for a process that cannot wait for a promise.
import { text } from 'node:stream/consumers';
import { toPortable } from '../util/portable';
import { connectToHost } from './launch';
import { failureFrom, type Question, type Reply } from './protocol';

async function ask({ call, project, refreshFirst }: Question): Promise<Reply> {
  try {
    const host = await connectToHost();
    if (refreshFirst) await host.call('refresh');
    const result = await (call === 'borrow'
      ? host.call(call, project, false)
      : host.call(call, project));
    return { id: 0, result };
  } catch (error) {
    return { id: 0, error: failureFrom(error) };
  }
}

void text(process.stdin)
  .then((json) => ask(JSON.parse(json) as Question))
  .then((reply) => process.stdout.write(toPortable(reply)));
