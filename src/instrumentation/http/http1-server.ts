import { AsyncResource } from 'node:async_hooks';
import type { EventEmitter } from 'node:events';
import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Server, Socket } from 'node:net';
import { extractsOnlyW3C } from '../../propagation/active-propagator';
import { otherRuntime } from '../../support/application';
import type { Holder, Method } from '../../support/patches';
import type { RouteNaming } from '../routes/types';
import { reportFault, servingWatchers, watcherOfResponse } from './emitters';
import type { HttpLibrary } from './http-library';
import { pickHeaders } from './picked-headers';
import { CONNECTION_LOST, ServedRequest } from './served-request';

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

/** What `listenerCount` reads, which under a fixed name is several times quicker. */
interface Listened {
  readonly _events?: Readonly<Partial<Record<'end' | 'close' | 'finish' | 'socket', unknown>>>;
  /** Null for a request that is being served, where a client's response has a number. */
  readonly statusCode?: unknown;
}

/** Every served request has an `end` and a `close`, and mostly only Node listens. */
export function requestEmit(original: unknown, next: Holder<EventEmitter>): Method<EventEmitter> {
  const watched = servingWatchers(original, next);
  return function emit(...args) {
    const event = args[0];
    const { _events: listeners, statusCode } = this as Listened;
    const isUnheard =
      event === 'resume' ||
      (statusCode === null &&
        listeners !== undefined &&
        (event === 'end' ? listeners.end === nodeEndListener : event === 'close' && listeners.close === undefined));
    return isUnheard ? next.emit.apply(this, args) : watched.apply(this, args);
  };
}

/** Entering this allocates nothing, unlike entering an empty context. */
const outsideRequests = new AsyncResource('tracegate');

/**
 * The same for a response's `finish` and `close`. At `finish` Node starts the connection's keep-alive timer, which in the
 * request's context would carry each span through young collections, and so make the heap grow.
 */
export function responseEmit(original: unknown, next: Holder<EventEmitter>): Method<EventEmitter> {
  const watched = servingWatchers(original, next);
  return function emit(...args) {
    const event = args[0];
    if (event === 'prefinish' || (event === 'socket' && (this as Listened)._events?.socket === undefined))
      return next.emit.apply(this, args);
    const served = event === 'finish' || event === 'close' ? watcherOfResponse(this) : undefined;
    if (!(served instanceof Http1Request) || !served.isUnheard(this as Listened, event))
      return watched.apply(this, args);
    if (event === 'close') return next.emit.apply(this, args);
    try {
      return outsideRequests.runInAsyncScope(Reflect.apply, undefined, next.emit, this, args);
    } finally {
      served.finishWhole();
    }
  };
}

/** Node's own response has a listener for `finish` from the start. Other runtimes' need not. */
const NODE_FINISH_LISTENERS = otherRuntime() ? 0 : 1;

export class Http1Request extends ServedRequest {
  private request: IncomingMessage | undefined;
  private response: ServerResponse | undefined;
  /** Set once a response hook has been called, as the span then waits for the listeners that it may have added. */
  private isDescribed = false;
  private hasFinished = false;

  constructor(
    library: HttpLibrary,
    private readonly routes: RouteNaming,
    private server: Server | undefined,
    request: IncomingMessage,
    response: ServerResponse,
  ) {
    const needsAllHeaders = library.options.trustForwardedHeaders || !extractsOnlyW3C();
    super(library, request, needsAllHeaders ? request.headers : pickHeaders(request));
    this.request = request;
    this.response = response;
    if (library.describesRequests) describeRequest(library, this, request);
    if (!response.socket && request.socket) endWithSocket(request.socket, this);
  }

  nodeListeners(emitter: object, event: unknown): number {
    if (event === 'finish') return NODE_FINISH_LISTENERS;
    return event === 'end' && isNodeEndListener((emitter as Listened)._events?.end) ? 1 : 0;
  }

  /** True if only Node listens for this and for what follows from it, which may need the application's own stores. */
  isUnheard({ _events: listeners }: Listened, event: unknown): boolean {
    if (!listeners || listeners.close !== undefined) return false;
    if (event === 'close') return this.isEnded;
    if (NODE_FINISH_LISTENERS === 0 || typeof listeners.finish !== 'function' || this.library.describesResponses)
      return false;
    const ofRequest = (this.request as Listened | undefined)?._events;
    return ofRequest !== undefined && ofRequest.end === undefined && ofRequest.close === undefined;
  }

  finishWhole(): void {
    try {
      this.hasFinished = true;
      this.finish();
    } catch (error) {
      reportFault(error);
    }
  }

  beforeEvent(emitter: object, event: unknown): void {
    if (this.library.describesResponses && emitter === this.response && (event === 'finish' || event === 'close'))
      this.describeResponse();
  }

  /** After the listeners, which may still want to name the span or add to it. */
  afterEvent(emitter: object, event: unknown): void {
    if (emitter !== this.response) return;
    if (event === 'finish') this.hasFinished = true;
    if (event === 'close' || (event === 'finish' && !this.isDescribed)) this.finish();
  }

  finish(): void {
    const { request, response, hasFinished } = this;
    if (!request || !response) return;
    if (this.wantsRoute) this.routes.finish(this, request, response, this.server);
    if (this.library.describesResponses) this.describeResponse();
    this.end(
      hasFinished || response.headersSent ? sentStatus(response) : undefined,
      hasFinished ? undefined : (response.errored ?? CONNECTION_LOST),
    );
  }

  protected override release(): void {
    super.release();
    this.server = this.request = this.response = undefined;
  }

  private describeResponse(): void {
    const { response, library, span } = this;
    if (this.isDescribed || !response || !span.isRecording()) return;
    this.isDescribed = true;
    library.describe('response', span, response, sentHeaderReader(response));
  }
}

/** `setHeader` would change how `writeHead` treats repeated names, so our lines go in as the head is written. */
export function addingHeadLines(_original: unknown, next: Holder<ServerResponse>): Method<ServerResponse> {
  return function _storeHeader(statusLine, headers) {
    const served = watcherOfResponse(this);
    let start = statusLine as string;
    if (served instanceof Http1Request) {
      served.beforeHead();
      if (served.addsToHead) start += headText(served, this);
    }
    return next._storeHeader.call(this, start, headers);
  };
}

function headText(served: Http1Request, response: ServerResponse): string {
  const lines = served.headLines(response.statusCode, (name) => response.hasHeader(name));
  return lines.map(([name, value]) => `${name}: ${value}\r\n`).join('');
}

/** Apart from the constructor, where its closure would cost every request an allocation. */
export function describeRequest(library: HttpLibrary, { span }: ServedRequest, request: IncomingMessage): void {
  library.describe('request', span, request, (name) => request.headers[name]);
}

function sentHead(response: ServerResponse): string | undefined {
  const head = (response as { _header?: unknown })._header;
  return typeof head === 'string' ? head : undefined;
}

/** An error handler may set `statusCode` when the head has long been sent. */
function sentStatus(response: ServerResponse): number {
  const { statusCode } = response;
  return (statusCode >= 400 && Number(sentHead(response)?.slice(9, 12))) || statusCode;
}

/** Reads the head as it was sent, because `getHeader` does not know what went straight into `writeHead`. */
function sentHeaderReader(response: ServerResponse): (name: string) => unknown {
  const lines = sentHead(response)?.split('\r\n');
  if (!lines) return (name) => (response.headersSent ? response.getHeader(name) : undefined);
  return (name) => {
    const found = lines.filter((line) => line.toLowerCase().startsWith(`${name}:`));
    return found.length > 0 ? found.map((line) => line.slice(name.length + 1).trim()) : undefined;
  };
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
  if (!known) socket.once('close', () => queued.forEach((waiting) => waiting.finish()));
}
