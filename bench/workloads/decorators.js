const decorators = require('tracegate/decorators');

const CALLS = 200_000;
const MILLIS = 3000;
const DECORATORS = {
  plain: () => () => undefined,
  monitor: () => decorators.Monitor(),
  histogram: () => decorators.createHistogramMetricDecorator({ transport: { observe() {} } })(),
  measure: () => decorators.Measure(),
};

class Cart {
  total = 0;

  add(price) {
    return (this.total = (this.total + price) % 1000);
  }
}

const descriptor = Object.getOwnPropertyDescriptor(Cart.prototype, 'add');
Object.defineProperty(
  Cart.prototype,
  'add',
  DECORATORS[process.argv[3]]()(Cart.prototype, 'add', descriptor) ?? descriptor,
);

function run() {
  const cart = new Cart();
  for (let index = 0; index < CALLS; index++) cart.add(index & 7);
}

// A busy neighbour slows a decorated call by half, and the bare loop hardly at all, so only the quickest slice repeats.
let quickest = Infinity;
const end = performance.now() + MILLIS;
for (let start = performance.now(); start < end; start = performance.now()) {
  run();
  quickest = Math.min(quickest, performance.now() - start);
}
process.send({ nanos: (1e6 * quickest) / CALLS });
