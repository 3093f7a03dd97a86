import { unescape } from 'node:querystring';
import { types } from 'node:util';
import { VERSION } from '../../support/version';
import { HEADERS_FORM, isHeaderRecord, type HeaderSource } from './options';

type Headers = Record<string, string>;

const USER_AGENT = `tracegate/${VERSION} OTel-OTLP-Exporter-JavaScript/${VERSION}`;
const MIN_SECRET_LENGTH = 4;

function lowerCaseNames(headers: Headers): Headers {
  return Object.fromEntries(Object.entries(headers).map(([name, value]) => [name.toLowerCase(), value]));
}

/** The headers of an exporter's requests, and the means to keep their values out of messages. */
export class Credentials {
  /** What can be sent without waiting: undefined until an async function has answered once. */
  latest: Headers | undefined;
  private readonly fixed: Headers;
  private readonly urlSecrets: string[];
  private early: Promise<Headers> | undefined;

  constructor(
    url: URL,
    fromEnvironment: Headers,
    private readonly source: HeaderSource = {},
  ) {
    const login = `${unescape(url.username)}:${unescape(url.password)}`;
    this.fixed = {
      'user-agent': USER_AGENT,
      ...lowerCaseNames(fromEnvironment),
      ...(login !== ':' && { authorization: `Basic ${Buffer.from(login).toString('base64')}` }),
      ...(typeof source === 'object' && lowerCaseNames(source)),
    };
    this.urlSecrets = [url.password, unescape(url.password), url.search.slice(1), ...url.searchParams.values()];
    this.latest = typeof source === 'object' ? this.fixed : undefined;
  }

  get areFixed(): boolean {
    return typeof this.source === 'object';
  }

  /** Asks for the first request's headers ahead of time, so that there are some if the process exits before it. */
  prefetch(): void {
    if (this.latest || this.early) return;
    this.early = new Promise((resolve) => resolve(this.fetch()));
    // The request that takes this promise reports its failure.
    this.early.catch(() => {});
  }

  /** The headers for a request. It may throw or reject. */
  next(): Headers | Promise<Headers> {
    const { early } = this;
    this.early = undefined;
    return early ?? this.fetch();
  }

  /** The best headers to be had without the event loop. */
  now(): Headers | undefined {
    const { early } = this;
    if (!early) new Promise((resolve) => resolve(this.fetch())).catch(() => {});
    return this.latest;
  }

  /** A backend may quote a token in its error message. */
  redact(text: string): string {
    const values = Object.values({ ...this.fixed, ...this.latest, 'user-agent': '' });
    const secrets = [...values, ...values.flatMap((value) => value.split(/\s+/).slice(1)), ...this.urlSecrets];
    return secrets
      .filter((secret) => secret.length >= MIN_SECRET_LENGTH)
      .reduce((clean, secret) => clean.replaceAll(secret, '[redacted]'), text);
  }

  private fetch(): Headers | Promise<Headers> {
    if (typeof this.source === 'object') return this.fixed;
    const given = this.source();
    const isAsync = types.isPromise(given) || typeof (given as { then?: unknown } | undefined)?.then === 'function';
    return isAsync ? Promise.resolve(given).then((headers) => this.accept(headers)) : this.accept(given);
  }

  private accept(headers: unknown): Headers {
    if (!isHeaderRecord(headers)) throw new TypeError(`it must give ${HEADERS_FORM}`);
    return (this.latest = { ...this.fixed, ...lowerCaseNames(headers) });
  }
}
