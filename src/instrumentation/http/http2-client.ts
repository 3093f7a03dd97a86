import type { ClientHttp2Session, ClientHttp2Stream } from 'node:http2';
import { Socket } from 'node:net';
import { Duplex } from 'node:stream';
import { isSuppressed } from '../../context/context';
import { activeContext, untraced } from '../../context/context-manager';
import { headerReader, replacingHeaderList, replacingHeaders, type HeaderReader } from '../../propagation/headers';
import { unlessItThrows } from '../../support/guard';
import { hiddenKey, hiddenValue } from '../../support/hidden-keys';
import { memoizeWeakly } from '../../support/memoize';
import { overrideMethod, type Patches } from '../../support/patches';
import { time } from '../../support/time';
import { CUT_SHORT } from './call-failures';
import { isExempt, type CallTarget } from './call-target';
import { enableWatching, reportFault, watch } from './emitters';
import type { HttpLibrary } from './http-library';
import type { StreamFilter } from './http2-server';
import { StreamCall } from './stream-call';
import { defaultPort, parseAuthority } from './urls';

/** The sessions that the application has destroyed, which cancels their streams. */
const droppedSessions = new WeakSet<object>();

class Http2Call extends StreamCall {
  private stream!: ClientHttp2Stream;

  follow(stream: ClientHttp2Stream, readHeader: HeaderReader): void {
    this.stream = stream;
    watch(stream, this);
    if (!this.isObserved) return;
    this.recordRequest(stream, readHeader);
    this.followBody(stream);
    for (const method of ['close', 'destroy']) {
      overrideMethod(stream, method, (original) => (...args) => {
        if (!this.isOver && !this.hasArrived && this.isCancellation(method === 'close' || args[0] === undefined)) {
          this.cancel();
        }
        return original.apply(stream, args);
      });
    }
  }

  beforeEvent(_emitter: object, event: unknown, first: unknown): void {
    const { stream } = this;
    if (this.hasArrived) return;
    if (event === 'response') {
      const headers = first as Record<string, unknown>;
      this.recordPeer(stream.session?.socket, '2');
      this.recordResponse(Number(headers[':status']), headers, (name) => headers[name]);
    } else if (event === 'timeout') {
      this.noteTimeout(stream);
    } else if (event === 'error') {
      this.end(first);
    } else if (event === 'close' || (event === 'end' && this.statusCode !== undefined)) {
      if (this.statusCode === undefined || stream.rstCode > 0) this.end(CUT_SHORT);
      else this.arrive();
    }
  }

  /** The 'response' event of a response with no body is still on its way. */
  protected override onLastPush(): void {
    if (!this.stream.closed) time.nextTick(() => this.statusCode !== undefined && this.arrive());
  }

  /** Node also closes and destroys a stream, when the session or its socket has gone. */
  private isCancellation(isWithoutError: boolean): boolean {
    const { session, closed } = this.stream;
    if (session && droppedSessions.has(session)) return true;
    return isWithoutError && !closed && session?.destroyed === false && session.socket.writable;
  }
}

/** A session keeps its scheme and authority under symbols, and undici marks the sessions that carry `fetch`. */
const describeSession = memoizeWeakly((session: ClientHttp2Session) => ({
  protocol: hiddenValue(session, 'protocol'),
  authority: hiddenValue(session, 'authority'),
  belongsToUndici: hiddenKey(session, 'open streams') !== undefined,
}));

function targetOf(session: ClientHttp2Session, readHeader: HeaderReader): CallTarget {
  const text = (name: string): string | undefined => [readHeader(name)].flat()[0]?.toString();
  const { protocol, authority: ownAuthority } = describeSession(session);
  const scheme = text(':scheme') ?? (protocol === 'https:' ? 'https' : 'http');
  const host = text(':authority') ?? text('host');
  const authority = parseAuthority(ownAuthority) ?? parseAuthority(host);
  return {
    method: text(':method') ?? 'GET',
    scheme,
    address: authority?.address ?? 'localhost',
    port: authority?.port ?? defaultPort(scheme),
    path: text(':path') ?? '/',
    host,
  };
}

/** Node does not export the class of a client session, so this makes one that is connected to nothing. */
function clientSessionPrototype(): object {
  const { connect } = require('node:http2') as typeof import('node:http2');
  const nowhere = Object.assign(new Duplex({ read() {}, write() {} }), { connecting: true });
  const session = untraced(() => connect('http://localhost', { createConnection: () => nowhere }));
  session.on('error', () => {}).destroy();
  return Object.getPrototypeOf(session) as object;
}

/** Calls `install` once `node:http2` is loaded, which is before any session's socket connects. */
function whenHttp2IsLoaded(patches: Patches, install: () => void): void {
  const loaded = (process as { moduleLoadList?: string[] }).moduleLoadList;
  let checkedCount = -1;
  let isInstalled = false;
  const check = (): void => {
    if (isInstalled || !patches.isActive || loaded?.length === checkedCount) return;
    checkedCount = loaded?.length ?? 0;
    isInstalled = loaded?.includes('NativeModule http2') ?? true;
    try {
      if (isInstalled) install();
    } catch (error) {
      reportFault(error);
    }
  };
  check();
  if (isInstalled) return;
  patches.wrap<Socket>(Socket.prototype, 'connect', (original) => {
    return function connect(...args) {
      check();
      return original.apply(this, args);
    };
  });
}

interface BegunCall {
  readonly call: Http2Call;
  readonly readHeader: HeaderReader;
  /** What to send in place of the caller's headers. */
  readonly headers: object;
}

export function traceHttp2Clients(patches: Patches, library: HttpLibrary, isTaken: StreamFilter): void {
  const begin = (session: ClientHttp2Session, given: unknown): BegunCall | undefined => {
    try {
      const isList = Array.isArray(given);
      if (!patches.isActive || (given !== undefined && (typeof given !== 'object' || given === null))) return undefined;
      const headers = (given ?? {}) as Record<string, unknown>;
      const readHeader = headerReader(headers);
      if (isSuppressed(activeContext()) || describeSession(session).belongsToUndici) return undefined;
      if (isTaken(session, readHeader('content-type'))) return undefined;
      const target = targetOf(session, readHeader);
      if (isExempt(library, target, readHeader)) return undefined;
      const call = new Http2Call(library, target);
      const added = call.headersToSet(readHeader);
      return {
        call,
        readHeader,
        headers: isList ? replacingHeaderList(given, added) : replacingHeaders(headers, added),
      };
    } catch (error) {
      reportFault(error);
      return undefined;
    }
  };

  whenHttp2IsLoaded(patches, () => {
    const prototype = clientSessionPrototype();
    patches.wrap<ClientHttp2Session & { timeout?: number }>(prototype, 'destroy', (original) => {
      return function destroy(...args) {
        // Node's own calls have an error, or come when the session has closed. With a timeout set, it may be for that.
        if (args[0] === undefined && !this.closed && !this.destroyed && !this.timeout) droppedSessions.add(this);
        return original.apply(this, args);
      };
    });
    patches.wrap<ClientHttp2Session>(prototype, 'request', (original) => {
      return function request(...args) {
        const begun = begin(this, args[0]);
        if (!begun) return original.apply(this, args);
        const stream = unlessItThrows(
          () => original.call(this, begun.headers, ...args.slice(1)) as ClientHttp2Stream,
          () => begun.call.end({ code: '_OTHER', message: 'the stream could not be opened' }),
        );
        enableWatching(patches, Object.getPrototypeOf(stream) as object);
        begun.call.follow(stream, begun.readHeader);
        return stream;
      };
    });
  });
}
