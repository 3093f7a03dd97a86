import { readSync } from 'node:fs';
import { Agent, ClientRequest, type IncomingHttpHeaders } from 'node:http';
import { isIP, type Socket } from 'node:net';
import { performance } from 'node:perf_hooks';
import {
  RETRYABLE_HTTP_STATUSES,
  connectionFailure,
  readErrorMessage,
  readRetryAfter,
  readSuccess,
  saysTooLarge,
} from './replies';
import { collectReply, detachSocket, gunzipWithin, hostOf, oversizedReply } from './sockets';
import { type Attempt, type Endpoint, type Outcome, type OutcomeListener, type Transport } from './types';

const IDLE_SOCKET_MILLIS = 30_000;
const STALLED_WRITE_MILLIS = 2000;
const NO_BODY = Buffer.alloc(0);

function isSuccess(status: number): boolean {
  return status >= 200 && status < 300;
}

export class HttpTransport implements Transport {
  private readonly url: URL;
  private readonly agent: Agent;

  constructor(private readonly endpoint: Endpoint) {
    this.url = new URL(endpoint.url);
    const options = { keepAlive: true, timeout: IDLE_SOCKET_MILLIS };
    this.agent =
      this.url.protocol === 'https:'
        ? new (require('node:https') as typeof import('node:https')).Agent({ ...options, ...endpoint.tls })
        : new Agent(options);
  }

  send(body: Uint8Array, headers: Record<string, string>, done: OutcomeListener): Attempt {
    const { url, agent, endpoint } = this;
    const isSecure = url.protocol === 'https:';
    // Instrumentations patch `http.request`. The constructor is out of their reach, even with no context manager.
    const request = new ClientRequest({
      agent,
      method: 'POST',
      protocol: url.protocol,
      host: hostOf(url),
      port: url.port || (isSecure ? 443 : 80),
      path: url.pathname + url.search,
      headers: {
        ...headers,
        'content-type': endpoint.protocol === 'http/protobuf' ? 'application/x-protobuf' : 'application/json',
        'content-length': body.length,
        ...(endpoint.gzip && { 'content-encoding': 'gzip' }),
      },
    });
    let statusSeen: Outcome | undefined;
    request.on('socket', (socket) => detachSocket(socket, isIP(hostOf(url)) === 0));
    request.on('error', (error) => done(statusSeen ?? connectionFailure(error)));
    request.on('response', (response) => {
      const status = response.statusCode ?? 0;
      const byStatus = (statusSeen = this.outcomeOf(status, response.headers, NO_BODY));
      const reply = collectReply(response, endpoint.maxResponseBytes, (outcome) => {
        done(outcome);
        request.destroy();
      });
      response.on('end', () => done(this.outcomeOf(status, response.headers, reply())));
      // The status is the answer, even if the rest of the reply is cut off.
      response.on('error', () => done(byStatus));
    });
    request.end(body);

    const isWritten = (): boolean => request.socket?.connecting === false && request.socket.writableLength === 0;
    // A pending write keeps the process alive even on an unreferenced socket. Node counts progress as activity.
    request.setTimeout(STALLED_WRITE_MILLIS, () => {
      if (!isWritten()) request.destroy(new Error('the backend stopped reading the request'));
    });
    return {
      abort: () => void request.destroy(),
      get mayHaveArrived() {
        return isWritten();
      },
      readAnswerNow: (waitMillis) => {
        if (statusSeen || isSecure || !isWritten()) return statusSeen;
        const status = readStatusNow(request.socket as Socket, waitMillis);
        return status === undefined ? undefined : this.outcomeOf(status, {}, NO_BODY);
      },
    };
  }

  close(): void {
    this.agent.destroy();
  }

  private outcomeOf(status: number, headers: IncomingHttpHeaders, raw: Buffer): Outcome {
    const { maxResponseBytes, protocol } = this.endpoint;
    const body = headers['content-encoding'] === 'gzip' && raw.length > 0 ? gunzipWithin(raw, maxResponseBytes) : raw;
    if (!body) return oversizedReply(maxResponseBytes);
    const contentType = headers['content-type'];
    if (isSuccess(status)) return readSuccess(body, protocol !== 'http/protobuf' || /json/.test(contentType ?? ''));
    if (status >= 300 && status < 400) {
      return { kind: 'rejected', reason: `HTTP ${status}: redirects are not followed, so give the final URL` };
    }
    const message = readErrorMessage(body, contentType);
    const reason = message ? `HTTP ${status}: ${message}` : `HTTP ${status}`;
    if (RETRYABLE_HTTP_STATUSES.includes(status)) {
      return { kind: 'retry', reason, afterMillis: readRetryAfter(headers['retry-after']) };
    }
    return { kind: status === 413 || (status === 400 && saysTooLarge(message)) ? 'tooLarge' : 'rejected', reason };
  }
}

/** Polls a plain socket for a status line, so that a request in flight at `process.exit()` need not be sent twice. */
function readStatusNow(socket: Socket, waitMillis: number): number | undefined {
  const descriptor = (socket as { _handle?: { fd?: number } })._handle?.fd ?? -1;
  const deadline = performance.now() + waitMillis;
  const start = Buffer.alloc('HTTP/1.1 200'.length);
  const sleeper = new Int32Array(new SharedArrayBuffer(4));
  for (let filled = 0; filled < start.length;) {
    try {
      const count = readSync(descriptor, start, filled, start.length - filled, null);
      if (count === 0) return undefined;
      filled += count;
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== 'EAGAIN' || performance.now() >= deadline) return undefined;
      Atomics.wait(sleeper, 0, 0, 2);
    }
  }
  const status = /^HTTP\/1\.\d (\d{3})$/.exec(start.toString('latin1'))?.[1];
  return status === undefined ? undefined : Number(status);
}
