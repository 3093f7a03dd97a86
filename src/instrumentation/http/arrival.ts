import type { IncomingHttpHeaders } from 'node:http';
import { SpanKind, type Attributes } from '@opentelemetry/api';
import { pathAndQueryOf } from '../../policy/ignore-rules';
import { AttributeList } from '../../spans/attributes';
import { ATTR } from '../../support/semconv';
import { readForwarded, type Forwarded } from './forwarded';
import { OTHER_METHOD, type HttpLibrary } from './http-library';
import { defaultPort, escapeRawBytes, parseAuthority, plainPathLength } from './urls';

export interface Connection {
  readonly encrypted?: boolean;
  readonly remoteAddress?: string;
  readonly remotePort?: number;
}

/** A request of any kind of server, in the shape that `node:http` gives it. */
export interface IncomingRequest {
  readonly method?: string;
  readonly url?: string;
  readonly headers: IncomingHttpHeaders;
  readonly httpVersion: string | undefined;
  readonly socket: Connection | undefined;
}

function forwardedOf(library: HttpLibrary, request: IncomingRequest): Forwarded | undefined {
  return library.options.trustForwardedHeaders ? readForwarded(request.headers) : undefined;
}

export function schemeOf(
  library: HttpLibrary,
  request: IncomingRequest,
  forwarded = forwardedOf(library, request),
): string {
  return forwarded?.scheme ?? (request.socket?.encrypted ? 'https' : 'http');
}

function targetOf(url: string, method: string): string {
  return method === 'CONNECT' && !url.startsWith('/') ? '' : escapeRawBytes(pathAndQueryOf(url));
}

function entriesOf(library: HttpLibrary, request: IncomingRequest, arrival: Arrival): unknown[] {
  const { url = '', method = '', headers = request.headers } = arrival;
  const { socket } = request;
  const forwarded = forwardedOf(library, request);
  const scheme = schemeOf(library, request, forwarded);
  const authority = forwarded?.authority ?? parseAuthority(headers[':authority'] ?? headers.host);
  const plainLength = plainPathLength(url);
  const target = plainLength >= 0 ? url : targetOf(url, method);
  const question = plainLength >= 0 ? (plainLength < url.length ? plainLength : -1) : target.indexOf('?');
  const peerAddress = socket?.remoteAddress;
  const knownMethod = library.methodAttribute(method);
  // prettier-ignore
  return [
    ATTR.HTTP_REQUEST_METHOD, knownMethod,
    ATTR.HTTP_REQUEST_METHOD_ORIGINAL, knownMethod === OTHER_METHOD ? method : undefined,
    ATTR.URL_PATH, question < 0 ? target : target.slice(0, question),
    ATTR.URL_QUERY, question < 0 ? undefined : library.redactQuery(target.slice(question + 1)),
    ATTR.URL_SCHEME, scheme,
    ATTR.SERVER_ADDRESS, authority?.address,
    ATTR.SERVER_PORT, authority && (authority.port ?? defaultPort(scheme)),
    ATTR.CLIENT_ADDRESS, forwarded?.clientAddress ?? peerAddress,
    ATTR.NETWORK_PEER_ADDRESS, peerAddress,
    ATTR.NETWORK_PEER_PORT, socket?.remotePort,
    ATTR.NETWORK_PROTOCOL_VERSION, request.httpVersion,
    ATTR.USER_AGENT_ORIGINAL, headers['user-agent'],
    ATTR.HTTP_RESPONSE_STATUS_CODE, undefined,
  ];
}

/** The start options of a server span. Most requests are refused by URL and method, before any attribute is built. */
export class Arrival {
  readonly kind = SpanKind.SERVER;
  readonly url: string | undefined;
  readonly method: string | undefined;
  private built: Attributes | undefined = undefined;

  constructor(
    private readonly library: HttpLibrary,
    private request: IncomingRequest | undefined,
    /** In place of the request's. */
    public headers: IncomingHttpHeaders | undefined,
  ) {
    this.url = request?.url;
    this.method = request?.method;
  }

  get attributes(): Attributes | undefined {
    const { request } = this;
    return (this.built ??= request && AttributeList.adopt(entriesOf(this.library, request, this)).toObject());
  }

  /** Undefined if a sampler has seen the attributes, and may have changed them. */
  attributeEntries(): unknown[] | undefined {
    return this.built || !this.request ? undefined : entriesOf(this.library, this.request, this);
  }

  /** A span may keep its options, to ask the policy later. */
  release(): void {
    this.request = this.headers = this.built = undefined;
  }
}
