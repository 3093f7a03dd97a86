import { SpanKind, type Attributes, type Context } from '@opentelemetry/api';
import { withCaller } from '../context/caller';
import { EMPTY_CONTEXT, spanIn, withSpan } from '../context/context';
import { ownContextManager } from '../context/context-manager';
import { extractHeaders } from '../propagation/active-propagator';
import { parseAnyFormat } from '../propagation/any-format';
import { pathOf } from '../policy/ignore-rules';
import { TransparentSpan } from '../spans/untraced-spans';
import { ATTR } from '../support/semconv';
import { localRootOf } from './parents';
import type { StartOptions } from './new-span';
import type { RootSpanOptions } from './tracer-types';

/** The context to start a root in: the caller's, and never the span of an earlier request that is still active. */
export function rootContext(given: Context, { url, method, headers, traceContext }: Partial<RootSpanOptions>): Context {
  // The parent that a job gets from its environment is no parent of the requests that it serves.
  const active = given === ownContextManager.base && (url ?? method ?? headers) != null ? EMPTY_CONTEXT : given;
  const span = spanIn(active);
  // A transparent span hands on its caller and its service, but not the decision about its own request.
  const parent = span instanceof TransparentSpan ? new TransparentSpan(span.owner, span.ancestor, span.resource) : span;
  let context = withSpan(active, localRootOf(span) ? undefined : parent);
  if (headers != null) context = extractHeaders(context, headers);
  return traceContext == null ? context : withCaller(context, parseAnyFormat(traceContext));
}

export function rootStartOptions(options: Partial<RootSpanOptions>): StartOptions {
  const { url, method, attributes, links, startTime, service, remoteService } = options;
  const kind = options.kind ?? (url || method ? SpanKind.SERVER : SpanKind.INTERNAL);
  return { kind, url, method, attributes, links, startTime, service, remoteService, rootOptions: options };
}

/** The URL and method as attributes, unless the caller gave those. The query is left out: it may hold secrets. */
export function requestAttributes({ url, method, attributes }: StartOptions): Attributes {
  return {
    [ATTR.HTTP_REQUEST_METHOD]: method && !attributes?.[ATTR.HTTP_REQUEST_METHOD] ? method : undefined,
    [ATTR.URL_PATH]: url && typeof url === 'string' && !attributes?.[ATTR.URL_PATH] ? pathOf(url) : undefined,
  };
}
