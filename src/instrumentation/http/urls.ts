import { escapeRegExp } from '../../support/text';

const SECRET_PARAMETERS = [
  // AWS
  ...['x-amz-signature', 'x-amz-credential', 'x-amz-security-token', 'x-amz-s3session-token', 'awsaccesskeyid'],
  ...['signature', 'securitytoken'],
  // Google Cloud and Firebase. The id of a resumable upload is all that it takes to write to it.
  ...['x-goog-signature', 'x-goog-credential', 'googleaccessid', 'key', 'x-goog-api-key', 'upload_id', 'auth'],
  // Azure. `code` is a function's key, and OAuth's authorization code.
  ...['sig', 'code', 'api-key', 'subscription-key', 'ocp-apim-subscription-key'],
  // Alibaba, Tencent, Huawei and OpenStack
  ...['accesskeyid', 'ossaccesskeyid', 'x-oss-signature', 'x-oss-credential', 'x-oss-security-token', 'security-token'],
  ...['q-signature', 'q-ak', 'secretid', 'x-cos-security-token', 'x-obs-security-token', 'temp_url_sig'],
  // OAuth, and names in common use
  ...['access_token', 'id_token', 'refresh_token', 'client_secret', 'client_assertion', 'oauth_token'],
  ...['oauth_signature', 'token', 'private_token', 'api_key', 'apikey', 'x-api-key', 'password', 'secret'],
];

const AUTHORITY = /^(?:\[([0-9a-f:.]{2,45})\]|([\w.~-]{1,253}))(?::(\d{0,5}))?$/i;
const NON_ASCII = /[\x80-\xff]/g;
/** Up to here a loop is quicker than starting a regular expression. */
const SHORT_TEXT_LENGTH = 64;
const HASH = 0x23;
const PERCENT = 0x25;
const AMPERSAND = 0x26;
const SLASH = 0x2f;
const EQUALS = 0x3d;
const QUESTION_MARK = 0x3f;

export interface Authority {
  readonly address: string;
  readonly port: number | undefined;
}

/** Replaces the values of a query's secret parameters. */
export function queryRedactor(moreNames: readonly string[] = []): (query: string) => string {
  const names = new Set([...SECRET_PARAMETERS, ...moreNames.map((name) => name.trim().toLowerCase())]);
  const isSecret = (name: string): boolean =>
    names.has(
      name.replace(/%([0-7][0-9a-f])/gi, (_, hex: string) => String.fromCharCode(parseInt(hex, 16))).toLowerCase(),
    );
  const anyName = `(?:${[...names].map(escapeRegExp).join('|')})`;
  // A presigned URL is often passed on as the value of another parameter.
  const inNestedUrl = new RegExp(`(?:\\?|%3F|%26)${anyName}(?:=|%3D)`, 'i');
  // One test spares most queries from being taken apart. A name with an escape in it could be any.
  const mayHoldSecret = new RegExp(`(?:^|&)${anyName}=|(?:^|&)[^&=%]*%|${inNestedUrl.source}`, 'i');
  const isHarmless = harmlessQueryTest(names);
  const redact = (parameter: string): string => {
    const equals = parameter.indexOf('=');
    const name = parameter.slice(0, equals);
    return equals > 0 && (isSecret(name) || inNestedUrl.test(parameter)) ? `${name}=REDACTED` : parameter;
  };
  return (query) => (isHarmless(query) || !mayHoldSecret.test(query) ? query : query.split('&').map(redact).join('&'));
}

/** Clears a short query that has no escape, and no name as long as a secret's with the same first letter. */
function harmlessQueryTest(secrets: ReadonlySet<string>): (query: string) => boolean {
  const letterBitsByLength = new Int32Array(SHORT_TEXT_LENGTH);
  // A shift counts modulo 32, which makes both cases of a letter one bit.
  for (const name of secrets) letterBitsByLength[name.length] |= 1 << name.charCodeAt(0);
  if ([...secrets].some((name) => /[^\w.-]/.test(name))) return () => false;
  return (query) => {
    if (query.length > SHORT_TEXT_LENGTH) return false;
    for (let index = 0, start = 0; index < query.length; index++) {
      const code = query.charCodeAt(index);
      if (code === PERCENT || code === QUESTION_MARK || code > 0x7f) return false;
      if (code === AMPERSAND) start = index + 1;
      if (code === EQUALS && letterBitsByLength[index - start] & (1 << query.charCodeAt(start))) return false;
    }
    return true;
  };
}

export function redactUrl(url: string, redactQuery: (query: string) => string): string {
  const withoutLogin = url.includes('@') ? url.replace(/^([a-z]+:\/\/)[^/?#]*@/i, '$1REDACTED:REDACTED@') : url;
  const question = withoutLogin.indexOf('?');
  if (question < 0) return withoutLogin;
  return withoutLogin.slice(0, question + 1) + redactQuery(withoutLogin.slice(question + 1));
}

/** Node reads and writes a request target byte for byte, so a character above 127 stands for one byte. */
export function escapeRawBytes(target: string): string {
  if (target.length <= SHORT_TEXT_LENGTH && isAscii(target)) return target;
  return target.replace(NON_ASCII, (byte) => `%${byte.charCodeAt(0).toString(16).toUpperCase()}`);
}

/** The length of the path, if a request target is a short path and query that need no mending. Otherwise -1. */
export function plainPathLength(target: string): number {
  if (target.length > SHORT_TEXT_LENGTH || target.charCodeAt(0) !== SLASH) return -1;
  let pathLength = target.length;
  for (let index = pathLength - 1; index > 0; index--) {
    const code = target.charCodeAt(index);
    if (code === HASH || code > 0x7f) return -1;
    if (code === QUESTION_MARK) pathLength = index;
  }
  return pathLength;
}

function isAscii(text: string): boolean {
  let allBits = 0;
  for (let index = 0; index < text.length; index++) allBits |= text.charCodeAt(index);
  return allBits < 0x80;
}

let latestText: unknown;
let latestAuthority: Authority | undefined;

/** A `Host` or `:authority` value, or undefined if it is malformed. */
export function parseAuthority(text: unknown): Authority | undefined {
  // Nearly every request to a server names the same host.
  if (text === latestText) return latestAuthority;
  const match = typeof text === 'string' ? AUTHORITY.exec(text) : null;
  const port = match?.[3] ? Number(match[3]) : undefined;
  latestText = text;
  return (latestAuthority = match && (port ?? 0) <= 0xffff ? { address: match[1] ?? match[2], port } : undefined);
}

export function defaultPort(scheme: string): number {
  return scheme === 'https' ? 443 : 80;
}

export function formatOrigin(scheme: string, address: string, port: number): string {
  const host = address.includes(':') ? `[${address}]` : address;
  return port === defaultPort(scheme) ? `${scheme}://${host}` : `${scheme}://${host}:${port}`;
}
