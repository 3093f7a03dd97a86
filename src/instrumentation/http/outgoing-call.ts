import { SpanKind, type Context } from '@opentelemetry/api';
import { withSpan } from '../../context/context';
import { activeContext } from '../../context/context-manager';
import { outgoingHeaders } from '../../propagation/active-propagator';
import type { Span } from '../../spans/types';
import { ATTR } from '../../support/semconv';
import { readProperty } from '../../support/text';
import { OTHER_METHOD, recordFailure, spanNameFor, type HttpLibrary } from './http-library';
import { escapeRawBytes, formatOrigin, redactUrl } from './urls';

export interface CallTarget {
  readonly method: string;
  readonly scheme: string;
  readonly address: string;
  readonly port: number;
  /** A path, or for a proxy a whole URL or an authority. */
  readonly path: string;
}

const TIMED_OUT = { code: 'ETIMEDOUT', message: 'the request timed out' };

/** Giving up on a call is no error, unless it is because time ran out. */
function isDeliberateAbort(error: unknown): boolean {
  const isAbort = readProperty(error, 'name') === 'AbortError' || readProperty(error, 'code') === 'UND_ERR_ABORTED';
  return isAbort && readProperty(readProperty(error, 'cause'), 'name') !== 'TimeoutError';
}

/** The client span of one request, by any client. */
export class OutgoingCall {
  /** The caller's. Its listeners run in this, so that what follows the call is no child of it. */
  readonly context: Context = activeContext();
  readonly span: Span;
  protected hasTimedOut = false;

  constructor(
    readonly library: HttpLibrary,
    { method, scheme, address, port, path }: CallTarget,
  ) {
    const known = library.methodAttribute(method);
    const isWholeUrl = /^https?:\/\//i.test(path);
    const url = isWholeUrl ? path : formatOrigin(scheme, address, port) + (path.startsWith('/') ? path : '');
    const attributes = {
      [ATTR.HTTP_REQUEST_METHOD]: known,
      [ATTR.HTTP_REQUEST_METHOD_ORIGINAL]: known === OTHER_METHOD ? method : undefined,
      [ATTR.SERVER_ADDRESS]: address,
      [ATTR.SERVER_PORT]: port,
      [ATTR.URL_FULL]: redactUrl(escapeRawBytes(url), library.redactQuery),
    };
    this.span = library.tracer.startSpan(spanNameFor(known), { kind: SpanKind.CLIENT, attributes }, this.context);
  }

  headersToAdd(): Record<string, string> {
    return outgoingHeaders(withSpan(this.context, this.span));
  }

  recordPeer(socket: { remoteAddress?: string; remotePort?: number } | undefined, protocolVersion: string): void {
    if (!this.span.isRecording()) return;
    this.span.setAttributes({
      [ATTR.NETWORK_PEER_ADDRESS]: socket?.remoteAddress,
      [ATTR.NETWORK_PEER_PORT]: socket?.remotePort,
      [ATTR.NETWORK_PROTOCOL_VERSION]: protocolVersion,
    });
  }

  /** The response has arrived whole. */
  complete(): void {
    this.span.end();
  }

  /** The call has stopped, with an error or because the caller gave up. Only the first end counts. */
  end(error?: unknown): void {
    if (error != null && !isDeliberateAbort(error)) recordFailure(this.span, error);
    else if (this.hasTimedOut) recordFailure(this.span, TIMED_OUT);
    this.span.end();
  }
}
