import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { json } from 'node:stream/consumers';
import handler, { type ApiRequest, type ApiResponse } from '../src/sign-up';

export const ada = { email: 'Ada@Example.com', password: 'correct horse', displayName: 'Ada' };

/** Serves the route over HTTP during the enclosing suite. Returns a function that posts to it. */
export function serveSignUp() {
  const server = createServer(async (req, res) => {
    const response: ApiResponse = {
      status: (code) => ((res.statusCode = code), response),
      json: (body) => res.setHeader('content-type', 'application/json').end(JSON.stringify(body)),
    };
    const body = (await json(req)) as ApiRequest['body'];
    await handler({ method: req.method, body }, response).catch((error) =>
      response.status(500).json({ error: String(error) }),
    );
  });
  before(() => once(server.listen(0, '127.0.0.1'), 'listening'));
  after(() => once(server.close(), 'close'));

  return async (body: object) => {
    const url = `http://127.0.0.1:${(server.address() as AddressInfo).port}/api/sign-up`;
    const response = await fetch(url, { method: 'POST', body: JSON.stringify(body) });
    return { status: response.status, body: await response.json() };
  };
}
