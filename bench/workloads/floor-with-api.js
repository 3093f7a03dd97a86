// The floor, and what any OpenTelemetry SDK must load besides: the API, and a source of random ids.
require('@opentelemetry/api');
require('node:crypto').randomBytes(16);
require('./floor');
