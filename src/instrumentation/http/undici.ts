import { validateHeaderName, validateHeaderValue } from 'node:http';
import type { Socket } from 'node:net';
import { isSuppressed } from '../../context/context';
import { activeContext, contextManager } from '../../context/context-manager';
import { headerReader, replacingHeaderList } from '../../propagation/headers';
import { hiddenKey } from '../../support/hidden-keys';
import type { Method, Patches } from '../../support/patches';
import { isExempt, targetAt } from './call-target';
import { reportFault, watch, watcherOf } from './emitters';
import type { HttpLibrary } from './http-library';
import { UndiciCall, type UndiciHandler, type UndiciResponse } from './undici-call';
import { PoolQueues } from './undici-pools';

interface UndiciRequest {
  readonly origin: string | URL;
  readonly method: string;
  readonly path: string;
  /** The `Host` header, if the application gave one. */
  readonly host: string | null;
  /** Names and values in turn. One string of lines before undici 6. */
  headers: unknown[] | string;
  readonly body: unknown;
  readonly contentLength: number | null;
  abort: unknown;
  readonly error?: unknown;
}

export interface UndiciMessage {
  readonly request: UndiciRequest;
  readonly response: UndiciResponse;
  readonly socket: Socket & { alpnProtocol?: unknown };
  readonly error: unknown;
}

export type UndiciListener = (message: UndiciMessage) => void;

function callOf(request: unknown): UndiciCall | undefined {
  const watcher = watcherOf(request);
  return watcher instanceof UndiciCall ? watcher : undefined;
}

function headerListOf({ headers }: UndiciRequest): unknown[] {
  return typeof headers === 'string'
    ? [...headers.matchAll(/([^:]+): ?(.*)\r\n/g)].flatMap((it) => it.slice(1))
    : headers;
}

/** undici checks only the headers that it is given, and a propagator's text could hold a line break. */
function setHeaders(request: UndiciRequest, list: unknown[], added: Record<string, string>): void {
  for (const name in added) {
    validateHeaderName(name);
    validateHeaderValue(name, added[name]);
  }
  const headers = replacingHeaderList(list, added);
  request.headers =
    typeof request.headers === 'string'
      ? headers.map((item, index) => `${String(item)}${index % 2 === 0 ? ': ' : '\r\n'}`).join('')
      : headers;
}

/** What the channels do not tell: who aborts, whether the body is being read, and in most versions an upgrade. */
function followRequests(patches: Patches, prototype: object): void {
  type Around = (call: UndiciCall, request: UndiciRequest, original: Method, args: unknown[]) => unknown;
  const wrap = (names: string[], around: Around): void => {
    for (const name of names) {
      patches.wrap<UndiciRequest>(prototype, name, (original) => {
        return function (...args) {
          const call = callOf(this);
          return call ? around(call, this, original as Method, args) : original.apply(this, args);
        };
      });
    }
  };
  const inCallersContext: Around = (call, request, original, args) =>
    call.mayResend ? contextManager().with(call.context, original, request, ...args) : original.apply(request, args);

  wrap(['onConnect', 'onRequestStart'], (call, request, original, args) => {
    if (!call.isObserved) return original.apply(request, args);
    const abort = args[0] as Method;
    // The handler aborts for the caller. undici uses the same function for failures, such as that of the request's body.
    if (!request.error) args[0] = (reason: unknown) => (call.onAbort(reason), abort(reason));
    const result = original.apply(request, args);
    if (request.abort === args[0]) request.abort = abort;
    return result;
  });
  wrap(['onQueuedAbort'], (call, request, original, args) => (call.onAbort(args[0]), original.apply(request, args)));
  wrap(['onHeaders', 'onResponseStart'], (call, request, original, args) => {
    const resume = args[2] as Method;
    if (call.isObserved) args[2] = () => ((call.isPaused = false), resume());
    return inCallersContext(call, request, original, args);
  });
  wrap(['onData', 'onResponseData'], (call, request, original, args) => {
    call.isPaused = true;
    const wantsMore = original.apply(request, args);
    call.afterData(wantsMore !== false);
    return wantsMore;
  });
  wrap(['onUpgrade', 'onRequestUpgrade'], (call, request, original, args) => {
    const [statusCode, headers] = args;
    try {
      if (typeof statusCode === 'number') call.onResponse({ statusCode, headers });
    } catch (error) {
      reportFault(error);
    }
    call.complete();
    return original.apply(request, args);
  });
  wrap(['onComplete', 'onResponseEnd', 'onError', 'onResponseError'], inCallersContext);
}

/** Subscribes to the rest of undici's channels, and returns the listener for a new request. */
export function traceUndici(
  patches: Patches,
  library: HttpLibrary,
  on: (channel: string, listener: UndiciListener) => void,
): UndiciListener {
  const pools = new PoolQueues(patches);
  const keysOfCopy = new WeakMap<object, { readonly handler: symbol | undefined }>();

  on('client:connected', ({ socket }) => pools.findBySocket(socket));
  on('client:sendHeaders', ({ request, socket }) => {
    callOf(request)?.recordPeer(socket, socket.alpnProtocol === 'h2' ? '2' : '1.1');
  });
  on('request:headers', ({ request, response }) => {
    if (response.statusCode >= 200) callOf(request)?.onResponse(response);
  });
  on('request:trailers', ({ request }) => callOf(request)?.complete());
  on('request:error', ({ request, error }) => callOf(request)?.end(error));

  /** The first request of each copy of undici leads to its classes. */
  const handlerOf = (request: UndiciRequest): UndiciHandler | undefined => {
    const prototype = Object.getPrototypeOf(request) as object;
    let keys = keysOfCopy.get(prototype);
    if (!keys) {
      keysOfCopy.set(prototype, (keys = { handler: hiddenKey(request, 'handler') }));
      if (keys.handler) followRequests(patches, prototype);
      pools.findInLoadedFiles();
    }
    return keys.handler && (Reflect.get(request, keys.handler) as UndiciHandler);
  };

  return ({ request }) => {
    pools.requestCount++;
    const handler = handlerOf(request);
    if (library.standsDown() || isSuppressed(activeContext())) return;
    const target = targetAt(String(request.origin), request.method, request.path, request.host);
    const list = headerListOf(request);
    const readHeader = headerReader(list);
    if (isExempt(library, target, readHeader)) return;
    const call = new UndiciCall(library, target, handler);
    watch(request, call);
    call.isBodyStreamed = request.body != null && request.contentLength == null;
    // The fetch of undici 5 leaks listeners up to the very limit, and one more would make it warn.
    if (typeof request.headers !== 'string') call.listenToSignal();
    setHeaders(request, list, call.headersToSet(readHeader));
    if (library.describesRequests) call.recordRequest(request, headerReader(headerListOf(request)));
  };
}
