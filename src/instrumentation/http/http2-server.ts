import type { EventEmitter } from 'node:events';
import type { Http2ServerRequest, IncomingHttpHeaders, ServerHttp2Stream } from 'node:http2';
import { Server } from 'node:net';
import { CLOUD_TRACE_HEADER } from '../../propagation/cloud-trace';
import { replacingHeaderList } from '../../propagation/headers';
import { hasMethods } from '../../support/options';
import { overrideMethod, type Patches } from '../../support/patches';
import { enableWatching, reportFault, watch, watcherOf } from './emitters';
import type { HttpLibrary } from './http-library';
import { emitFor, type RouteNaming } from './http1-server';
import { CONNECTION_LOST, ServedRequest } from './served-request';

/** Says whether a stream is another instrumentation's to trace. */
export type StreamFilter = (session: object, contentType: unknown) => boolean;

class Http2Request extends ServedRequest {
  /** Set if the application uses the compatibility API, as frameworks do. */
  compatibility: { server: Server; request: object } | undefined = undefined;

  constructor(
    library: HttpLibrary,
    private readonly routes: RouteNaming,
    private readonly stream: ServerHttp2Stream,
    headers: IncomingHttpHeaders,
  ) {
    const { ':method': method, ':path': url } = headers;
    super(library, { method, url, headers, httpVersion: '2', socket: stream.session?.socket });
    watch(stream, this);
    if (library.describesRequests) library.describe('request', this.span, stream, (name) => headers[name]);
    const reply = this.cloudTraceReply(headers);
    if (!reply) return;
    const added = { [CLOUD_TRACE_HEADER]: reply };
    overrideMethod(stream, 'respond', (original) => (given, ...rest) => {
      const withReply = Array.isArray(given) ? replacingHeaderList(given, added) : { ...added, ...(given as object) };
      return original.call(stream, withReply, ...rest);
    });
  }

  afterEvent(emitter: object, event: unknown): void {
    const { stream, library, compatibility, span } = this;
    if (emitter !== stream || event !== 'close' || this.isEnded) return;
    if (compatibility && span.isRecording()) this.routes.finish(this, compatibility.request, compatibility.server);
    const sent = stream.sentHeaders;
    if (library.describesResponses) library.describe('response', span, stream, (name) => sent?.[name]);
    const wasCut = stream.aborted || !sent || stream.rstCode > 0;
    this.end(sent && Number(sent[':status'] ?? 200), stream.errored ?? (wasCut ? CONNECTION_LOST : undefined));
  }
}

/** `node:http2` is slow to load and hides its classes, so they are patched when a server first shows an instance. */
export function traceHttp2Servers(
  patches: Patches,
  library: HttpLibrary,
  routes: RouteNaming,
  isTaken: StreamFilter,
): void {
  const sessionPrototypes = new WeakSet<object>();

  const begin = (stream: ServerHttp2Stream, headers: IncomingHttpHeaders): ServedRequest | undefined => {
    try {
      if (!patches.isActive || isTaken(stream.session ?? stream, headers['content-type'])) return undefined;
      enableWatching(patches, Object.getPrototypeOf(stream) as object);
      return new Http2Request(library, routes, stream, headers);
    } catch (error) {
      reportFault(error);
      return undefined;
    }
  };

  const watchSessions = (prototype: object): void => {
    if (sessionPrototypes.has(prototype)) return;
    sessionPrototypes.add(prototype);
    patches.wrap<EventEmitter>(prototype, 'emit', (original) => {
      return function emit(...args) {
        const served = args[0] === 'stream' && begin(args[1] as ServerHttp2Stream, args[2] as IncomingHttpHeaders);
        return served ? emitFor(served, original, this, args) : original.apply(this, args);
      };
    });
  };

  const adoptCompatibility = (server: Server, request: Http2ServerRequest, response: object): void => {
    const served = watcherOf(request.stream);
    if (!(served instanceof Http2Request)) return;
    routes.prepare(server);
    served.compatibility = { server, request };
    for (const emitter of [request, response]) {
      enableWatching(patches, Object.getPrototypeOf(emitter) as object);
      watch(emitter, served);
    }
  };

  patches.wrap<Server>(Server.prototype, 'emit', (original) => {
    return function emit(...args) {
      const [event, first, second] = args;
      try {
        if (event === 'session' && hasMethods(first, 'goaway', 'altsvc'))
          watchSessions(Object.getPrototypeOf(first) as object);
        else if (event === 'request' && (first as Http2ServerRequest | undefined)?.httpVersionMajor === 2) {
          adoptCompatibility(this, first as Http2ServerRequest, second as object);
        }
      } catch (error) {
        reportFault(error);
      }
      return original.apply(this, args);
    };
  });
}
