import { IncomingMessage, ServerResponse } from 'node:http';
import { Server, type Socket } from 'node:net';
import { contextManager } from '../../context/context-manager';
import { CLOUD_TRACE_HEADER } from '../../propagation/cloud-trace';
import { unlessItThrows } from '../../support/guard';
import { overrideMethod, type Method, type Patches } from '../../support/patches';
import { enableWatching, reportFault, watch, watcherOf } from './emitters';
import type { HttpLibrary } from './http-library';
import { CONNECTION_LOST, ServedRequest } from './served-request';

/** The route namers, as the servers see them. */
export interface RouteNaming {
  /** Called for each request, before the application sees it. */
  prepare(server: Server): void;
  /** Called when a recorded request is over. */
  finish(served: ServedRequest, request: object, server: Server): void;
}

export interface Http1Libraries {
  readonly http: HttpLibrary | undefined;
  readonly https: HttpLibrary | undefined;
}

let nodeEndListener: unknown;

/** Node listens for the end of a request whose body nobody has read. */
function isNodeEndListener(listener: unknown): boolean {
  if (nodeEndListener === undefined && typeof listener === 'function' && listener.name === 'clearIncoming')
    nodeEndListener = listener;
  return listener === nodeEndListener;
}

class Http1Request extends ServedRequest {
  constructor(
    library: HttpLibrary,
    private readonly routes: RouteNaming,
    private readonly server: Server,
    private readonly request: IncomingMessage,
    /** Undefined for an upgrade or CONNECT. */
    readonly response: ServerResponse | undefined,
  ) {
    super(library, request);
    watch(request, this);
    if (library.describesRequests) library.describe('request', this.span, request, (name) => request.headers[name]);
    if (!response) return;
    watch(response, this);
    if (!response.socket) endWithSocket(request.socket, this);
    const reply = this.cloudTraceReply(request.headers);
    if (reply) addResponseHeader(response, CLOUD_TRACE_HEADER, reply);
  }

  nodeListeners(emitter: object, event: unknown): number {
    if (emitter === this.response) return event === 'finish' ? 1 : 0;
    return event === 'end' && isNodeEndListener((emitter as { _events?: { end?: unknown } })._events?.end) ? 1 : 0;
  }

  /** After the listeners, which may still want to name the span or add to it. */
  afterEvent(emitter: object, event: unknown): void {
    if (emitter !== this.response) return;
    if (event === 'finish') this.finish(undefined);
    else if (event === 'close') this.finish(this.response.errored ?? CONNECTION_LOST);
  }

  finish(failure: unknown): void {
    const { response, library } = this;
    if (this.isEnded || !response) return;
    if (this.span.isRecording()) {
      this.routes.finish(this, this.request, this.server);
      if (library.describesResponses) library.describe('response', this.span, response, sentHeaderReader(response));
    }
    this.end(failure && !response.headersSent ? undefined : response.statusCode, failure);
  }
}

/** Reads the head as it was sent, because `getHeader` does not know what went straight into `writeHead`. */
function sentHeaderReader(response: ServerResponse): (name: string) => string[] | undefined {
  const lines = String((response as { _header?: string })._header).split('\r\n');
  return (name) => {
    const found = lines.filter((line) => line.toLowerCase().startsWith(`${name}:`));
    return found.length > 0 ? found.map((line) => line.slice(name.length + 1).trim()) : undefined;
  };
}

/** `setHeader` would change how `writeHead` treats repeated names, so the line goes in as the head is written. */
function addResponseHeader(response: ServerResponse, name: string, value: string): void {
  overrideMethod(response, '_storeHeader', (original) => {
    return function (statusLine, ...rest) {
      return original.call(
        this,
        this.hasHeader(name) ? statusLine : `${String(statusLine)}${name}: ${value}\r\n`,
        ...rest,
      );
    };
  });
}

const queuedOnSocket = new WeakMap<Socket, Set<Http1Request>>();

/** A pipelined response that is still waiting for its turn gets no event when the connection closes. */
function endWithSocket(socket: Socket, served: Http1Request): void {
  const known = queuedOnSocket.get(socket);
  const queued = known ?? new Set<Http1Request>();
  for (const earlier of queued) {
    if (!earlier.isEnded) break;
    queued.delete(earlier);
  }
  queuedOnSocket.set(socket, queued.add(served));
  if (!known) socket.once('close', () => queued.forEach((waiting) => waiting.finish(CONNECTION_LOST)));
}

/** Runs the listeners of a server's or session's event in the request's context. */
export function emitFor(served: ServedRequest, emit: Method<never>, emitter: object, args: unknown[]): unknown {
  return unlessItThrows(
    (): unknown => contextManager().with(served.context, Reflect.apply, undefined, emit, emitter, args),
    () => served.endAfterThrow(),
  );
}

/** Every HTTP server is a `net.Server`, so one patch reaches them all, whenever they were loaded or created. */
export function traceHttp1Servers(patches: Patches, libraries: Http1Libraries, routes: RouteNaming): void {
  enableWatching(patches, IncomingMessage.prototype);
  enableWatching(patches, ServerResponse.prototype);

  const begin = (server: Server, request: IncomingMessage, response: unknown): ServedRequest | undefined => {
    const library = (request.socket as { encrypted?: boolean } | undefined)?.encrypted
      ? libraries.https
      : libraries.http;
    if (!library || library.standsDown()) return undefined;
    routes.prepare(server);
    return new Http1Request(
      library,
      routes,
      server,
      request,
      response instanceof ServerResponse ? response : undefined,
    );
  };

  patches.wrap<Server>(Server.prototype, 'emit', (original) => {
    return function emit(...args) {
      const [event, request] = args;
      if (!(request instanceof IncomingMessage) || !isRequestEvent(event) || !patches.isActive) {
        return original.apply(this, args);
      }
      // An application may emit a request again, on this server or another.
      const known = watcherOf(request);
      let served = known instanceof ServedRequest ? known : undefined;
      try {
        served ??= begin(this, request, args[2]);
      } catch (error) {
        reportFault(error);
      }
      if (!served) return original.apply(this, args);
      const result = emitFor(served, original, this, args);
      // What follows a handshake is no longer HTTP, and may last for hours.
      if (!known && (event === 'upgrade' || event === 'connect')) served.end(undefined);
      return result;
    };
  });
}

function isRequestEvent(event: unknown): boolean {
  return (
    event === 'request' ||
    event === 'upgrade' ||
    event === 'connect' ||
    event === 'checkContinue' ||
    event === 'checkExpectation'
  );
}
