import { channel as channelNamed, subscribe, unsubscribe } from 'node:diagnostics_channel';
import type { Socket } from 'node:net';
import { isSuppressed } from '../../context/context';
import { activeContext } from '../../context/context-manager';
import { replacingHeaderList } from '../../propagation/headers';
import type { Patches } from '../../support/patches';
import { reportFault, watch, watcherOf } from './emitters';
import { listHeaderReader, recordStatusCode, type HttpLibrary } from './http-library';
import { OutgoingCall } from './outgoing-call';
import { defaultPort } from './urls';

interface UndiciRequest {
  readonly origin: string | URL;
  readonly method: string;
  readonly path: string;
  readonly upgrade?: string | null;
  /** Names and values in turn. One string before undici 6. */
  headers: unknown[] | string;
  addHeader(name: string, value: string): unknown;
}

interface UndiciMessage {
  readonly request: UndiciRequest;
  readonly response: { readonly statusCode: number; readonly headers: unknown };
  readonly socket: Socket & { alpnProtocol?: unknown };
  readonly error: unknown;
}

function begin(library: HttpLibrary, request: UndiciRequest): void {
  if (library.standsDown() || isSuppressed(activeContext())) return;
  const { protocol, hostname, port } = new URL(request.origin);
  const scheme = protocol === 'https:' ? 'https' : 'http';
  const address = hostname.replace(/^\[|\]$/g, '');
  const { method, path } = request;
  const call = new OutgoingCall(library, { method, scheme, address, port: Number(port) || defaultPort(scheme), path });
  watch(request, call);
  const added = call.headersToAdd();
  if (Array.isArray(request.headers)) request.headers = replacingHeaderList(request.headers, added);
  else for (const [name, value] of Object.entries(added)) request.addHeader(name, value);
  if (library.describesRequests) library.describe('request', call.span, request, listHeaderReader(request.headers));
}

/** False if the official instrumentation, though constructed, is disabled. Node does not publish the count. */
export function isFetchWatchedByOthers(): boolean {
  return (channelNamed('undici:request:create') as { _subscribers?: unknown[] })._subscribers?.length !== 1;
}

/** `fetch` and every copy of undici publish on these channels, however they were loaded. */
export function traceFetch(patches: Patches, library: HttpLibrary): void {
  const on = (channel: string, listener: (message: UndiciMessage) => void): void => {
    const guarded = (message: unknown): void => {
      try {
        listener(message as UndiciMessage);
      } catch (error) {
        reportFault(error);
      }
    };
    subscribe(`undici:${channel}`, guarded);
    patches.onUndo(() => unsubscribe(`undici:${channel}`, guarded));
  };
  const onCall = (channel: string, listener: (call: OutgoingCall, message: UndiciMessage) => void): void =>
    on(channel, (message) => {
      const call = watcherOf(message.request);
      if (call instanceof OutgoingCall) listener(call, message);
    });

  on('request:create', ({ request }) => begin(library, request));
  onCall('client:sendHeaders', (call, { request, socket }) => {
    call.recordPeer(socket, socket.alpnProtocol === 'h2' ? '2' : '1.1');
    // Most versions of undici publish nothing when a handshake succeeds.
    if (request.upgrade || request.method === 'CONNECT') call.complete();
  });
  onCall('request:headers', ({ span }, { response }) => {
    if (response.statusCode < 200) return;
    recordStatusCode(span, response.statusCode, 400);
    if (library.describesResponses) library.describe('response', span, response, listHeaderReader(response.headers));
  });
  onCall('request:trailers', (call) => call.complete());
  onCall('request:error', (call, { error }) => call.end(error));
}
