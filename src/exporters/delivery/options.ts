import { types } from 'node:util';
import * as is from '../../support/options';

export type HeaderSource = Record<string, string> | (() => Record<string, string> | Promise<Record<string, string>>);

/** PEM text, not file names. */
export interface TlsOptions {
  ca?: string | Uint8Array;
  cert?: string | Uint8Array;
  key?: string | Uint8Array;
}

export interface RemoteExporterOptions {
  url?: string;
  /** A function is called before every request, for tokens that expire. */
  headers?: HeaderSource;
  /** For each request. 10 seconds by default; 0 means no limit. */
  timeoutMillis?: number;
  compression?: 'gzip' | 'none';
  tls?: TlsOptions;
  /** A larger batch is split. Before compression; 64 MiB by default. */
  maxRequestBytes?: number;
  /** 4 MiB by default. */
  maxResponseBytes?: number;
}

const HEADER_NAME = /^[\w!#$%&'*+.^`|~-]+$/;
const HEADER_VALUE = /^[\t\x20-\x7e\x80-\xff]*$/;

export function isHeaderRecord(headers: unknown): headers is Record<string, string> {
  return (
    is.isRecord(headers) &&
    Object.entries(headers).every(
      ([name, value]) => HEADER_NAME.test(name) && typeof value === 'string' && HEADER_VALUE.test(value),
    )
  );
}

export function isHttpUrl(url: unknown): url is string {
  return typeof url === 'string' && /^https?:\/\//i.test(url) && URL.canParse(url);
}

export function isPem(pem: unknown): boolean {
  return (typeof pem === 'string' || types.isUint8Array(pem)) && Buffer.from(pem).includes('-----BEGIN ');
}

/** A URL that is fit for a log: user, password and query may be credentials. */
export function withoutCredentials(url: string): string {
  return url.replace(/(^|\/\/).*@/s, '$1').replace(/[?#].*/s, '');
}

export const HEADERS_FORM = 'an object of header names and one-line string values';

const hidden = (value: unknown): string => `an unfit ${typeof value}`;
const aPem: is.Check = { allowed: 'PEM text (not a file name)', accepts: isPem, show: hidden };

export const TLS_CHECKS: is.Checks<TlsOptions> = { ca: aPem, cert: aPem, key: aPem };

export const REMOTE_CHECKS: is.Checks<RemoteExporterOptions> = {
  url: {
    allowed: 'an http:// or https:// URL',
    accepts: isHttpUrl,
    show: (url) => (typeof url === 'string' ? `'${withoutCredentials(url)}'` : hidden(url)),
  },
  headers: {
    allowed: `${HEADERS_FORM}, or a function that gives one`,
    accepts: (headers) => typeof headers === 'function' || isHeaderRecord(headers),
    show: hidden,
  },
  timeoutMillis: is.aQuantity,
  compression: is.oneOf(['gzip', 'none']),
  tls: { ...is.anObject, show: hidden },
  maxRequestBytes: is.aWholeNumber(1),
  maxResponseBytes: is.aWholeNumber(1),
};
