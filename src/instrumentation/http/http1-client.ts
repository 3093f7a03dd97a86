import { Agent, ClientRequest, IncomingMessage } from 'node:http';
import { isSuppressed } from '../../context/context';
import { activeContext } from '../../context/context-manager';
import { replacingHeaderList } from '../../propagation/headers';
import { unlessItThrows } from '../../support/guard';
import { overrideMethod, type Patches } from '../../support/patches';
import { enableWatching, reportFault, watch, watcherOf, type Watcher } from './emitters';
import { listHeaderReader, recordStatusCode, type HeaderReader, type HttpLibrary } from './http-library';
import type { Http1Libraries } from './http1-server';
import { OutgoingCall, type CallTarget } from './outgoing-call';
import { defaultPort, parseAuthority } from './urls';

class Http1Call extends OutgoingCall implements Watcher {
  /** What `destroy` was first called with, once the application has called it. */
  cancellation: { error: unknown } | undefined = undefined;
  private response: IncomingMessage | undefined = undefined;

  constructor(
    library: HttpLibrary,
    target: CallTarget,
    private readonly request: ClientRequest,
  ) {
    super(library, target);
    watch(request, this);
  }

  /** Before the listeners, so that the span ends before whatever waits for the call goes on. */
  beforeEvent(emitter: object, event: unknown, first: unknown): void {
    if (event === 'error') this.stop(first);
    else if (event === 'timeout') this.hasTimedOut = true;
    else if (event === 'close' || event === 'aborted') this.stop(this.response?.errored);
    else if (emitter !== this.request) return;
    else if (event === 'response') this.onResponse(first as IncomingMessage);
    else if (event === 'upgrade' || event === 'connect') this.onResponse(first as IncomingMessage).complete();
  }

  private onResponse(response: IncomingMessage): this {
    const { span, library } = this;
    this.response = response;
    watch(response, this);
    recordStatusCode(span, response.statusCode ?? 0, 400);
    this.recordPeer(response.socket, response.httpVersion);
    if (library.describesResponses) library.describe('response', span, response, (name) => response.headers[name]);
    // The parser pushes null when the body has arrived. 'end' comes only if the application reads it.
    overrideMethod(response, 'push', (original) => (...args) => {
      if (args[0] === null) this.complete();
      return original.apply(response, args);
    });
    return this;
  }

  private stop(error: unknown): void {
    this.end(this.cancellation ? this.cancellation.error : error);
  }
}

/**
 * `ClientRequest`'s constructor cannot be wrapped for those who already hold it or `http.request`. It always calls one
 * of three methods on a prototype, though, and the first of them starts the span.
 */
export function traceHttp1Clients(patches: Patches, libraries: Http1Libraries): void {
  enableWatching(patches, ClientRequest.prototype);

  /** Returns the headers to send in place of `headerList`, for a request whose headers were given as a list. */
  const begin = (request: unknown, knownPort: unknown, headerList?: unknown[]): unknown[] | undefined => {
    if (!(request instanceof ClientRequest) || watcherOf(request) || !patches.isActive) return undefined;
    try {
      const scheme = request.protocol === 'https:' ? 'https' : 'http';
      const library = libraries[scheme];
      if (!library || library.standsDown() || isSuppressed(activeContext())) return undefined;
      const readHeader: HeaderReader = headerList
        ? listHeaderReader(headerList.flat())
        : (name) => request.getHeader(name);
      const port = Number(knownPort) || (parseAuthority([readHeader('host')].flat()[0])?.port ?? defaultPort(scheme));
      const { method, host: address, path } = request;
      const call = new Http1Call(library, { method, scheme, address, port, path }, request);
      const added = call.headersToAdd();
      if (!headerList && !request.headersSent) {
        for (const [name, value] of Object.entries(added)) request.setHeader(name, value);
      }
      if (library.describesRequests) library.describe('request', call.span, request, readHeader);
      return headerList && replacingHeaderList(headerList, added);
    } catch (error) {
      reportFault(error);
      return undefined;
    }
  };

  patches.wrap<Agent>(Agent.prototype, 'addRequest', (original) => {
    return function addRequest(...args) {
      begin(args[0], (args[1] as { port?: unknown } | undefined)?.port);
      // A bad port or key throws here, and the request will have no events.
      return unlessItThrows(
        () => original.apply(this, args),
        () => callOf(args[0])?.end({ code: '_OTHER', message: 'the connection could not be opened' }),
      );
    };
  });
  patches.wrap<ClientRequest>(ClientRequest.prototype, 'onSocket', (original) => {
    return function onSocket(...args) {
      begin(this, undefined);
      return original.apply(this, args);
    };
  });
  patches.wrap<ClientRequest>(ClientRequest.prototype, '_storeHeader', (original) => {
    return function _storeHeader(requestLine, headers, ...rest) {
      const replaced = begin(this, undefined, Array.isArray(headers) ? headers : undefined);
      return original.call(this, requestLine, replaced ?? headers, ...rest);
    };
  });
  patches.wrap<ClientRequest>(ClientRequest.prototype, 'destroy', (original) => {
    return function destroy(...args) {
      const call = callOf(this);
      if (call && !this.destroyed) call.cancellation ??= { error: args[0] };
      return original.apply(this, args);
    };
  });
}

function callOf(request: unknown): Http1Call | undefined {
  const watcher = watcherOf(request);
  return watcher instanceof Http1Call ? watcher : undefined;
}
