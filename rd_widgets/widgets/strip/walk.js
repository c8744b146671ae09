// A random walk on a scheme, jump by jump, which leaps over flicker that is too fast to see.

const LOG_SIZE = 2 ** 19; // Events kept: enough to fill the strip at its highest speed.
const FLICKER = 8; // After this many hidden jumps in one stride, the walk leaps.
const FINEST = 2 ** -10; // The shortest leap, in lifetimes of the briefest substate. Leaps are exact to that.
const MOST_DOUBLINGS = 100;

/** Uniform numbers in (0, 1), the same for the same seed (Marsaglia's xorshift128). */
export function uniforms(seed) {
  let [x, y, z, w] = [123456789 + seed, 362436069, 521288629, 88675123];
  return () => {
    const t = x ^ (x << 11);
    x = y; y = z; z = w;
    w ^= (w >>> 19) ^ t ^ (t >>> 8);
    return ((w >>> 0) + 0.5) / 2 ** 32;
  };
}

const sum = (values) => values.reduce((a, b) => a + b, 0);

/** The latest events, numbered from 0. From its time on, each holds a range of values; mostly a single one. */
export class Log {
  constructor() {
    this.times = new Float64Array(LOG_SIZE);
    this.ranges = new Uint8Array(2 * LOG_SIZE);
    this.end = 0;
  }

  get start() { return Math.max(this.end - LOG_SIZE, 0); }
  time(k) { return this.times[k % LOG_SIZE]; }
  low(k) { return this.ranges[2 * (k % LOG_SIZE)]; }
  high(k) { return this.ranges[2 * (k % LOG_SIZE) + 1]; }

  add(time, low, high = low) {
    const place = this.end++ % LOG_SIZE;
    this.times[place] = time;
    this.ranges[2 * place] = low;
    this.ranges[2 * place + 1] = high;
  }

  /** The number of the event in force at a time; below `start` if that is no longer kept. */
  find(time) {
    let [low, high] = [this.start - 1, this.end];
    while (high - low > 1) {
      const middle = Math.floor((low + high) / 2);
      if (this.time(middle) <= time) low = middle;
      else high = middle;
    }
    return low;
  }
}

/** `signal` logs the state (1 is on), and `path` the substate. `scheme` is as display/plotting/playback.py gives it. */
export class Walk {
  constructor(scheme, seed = 0) {
    Object.assign(this, { random: uniforms(seed), signal: new Log(), path: new Log(), time: 0, work: 0 });
    this.substate = this.pick(scheme.start);
    this.setRates(scheme);
    this.signal.add(0, 1);
    this.path.add(0, this.substate);
  }

  get isOn() { return this.substate < this.scheme.onCount; }

  /** The name of the RD form's substate. It is drawn once for each dwell, given the jump that began it. */
  get counterpart() {
    const probabilities = this.entered && this.jumps[this.entered[0]].find((jump) => jump[1] === this.entered[1])?.[3];
    const names = this.scheme.formNames[this.isOn ? "on" : "off"];
    return probabilities ? names[this.pick(probabilities, this.uniform)] : names.length === 1 ? names[0] : null;
  }

  /** The walk goes on from where it is. It has no memory, so that is exact. */
  setRates(scheme) {
    this.scheme = scheme;
    this.jumps = scheme.names.map((_, from) => scheme.jumps.filter((jump) => jump[0] === from));
    this.rates = this.jumps.map((leaving) => leaving.map((jump) => jump[2]));
    this.leaving = this.rates.map(sum);
    this.finest = FINEST / Math.max(...this.leaving);
    this.leaps = [];
  }

  pick(weights, uniform = this.random()) {
    let left = uniform * sum(weights), k = 0;
    while (k < weights.length - 1 && (left -= weights[k]) >= 0) k++;
    return k;
  }

  /** One stride, to the time `until`. It stops short once `work` has reached `budget`. */
  advance(until, budget = Infinity) {
    let hidden = 0, low = this.substate, high = low;
    for (; this.work < budget; this.work++) {
      const from = this.substate, wait = -Math.log(this.random()) / this.leaving[from];
      if (this.time + wait >= until) { this.time = until; return; }
      this.time += wait;
      let crossed = this.enter(this.jumps[from][this.pick(this.rates[from])][1]);
      low = Math.min(low, this.substate);
      high = Math.max(high, this.substate);
      if (!crossed && ++hidden >= FLICKER) {
        this.path.add(this.time, low, high);
        crossed = this.leap(until);
        hidden = 0;
      }
      if (crossed) [hidden, low, high] = [0, this.substate, this.substate];
    }
  }

  /** Whether going to this substate ends the dwell. */
  enter(substate) {
    const from = this.substate, wasOn = this.isOn;
    this.substate = substate;
    this.path.add(this.time, substate);
    if (this.isOn === wasOn) return false;
    this.signal.add(this.time, Number(this.isOn));
    [this.entered, this.uniform] = [[from, substate], this.random()];
    return true;
  }

  /** Goes nearly to `until` in a few long steps, or to the end of the dwell, which is found by bisection. */
  leap(until) {
    const longest = () => Math.min(Math.floor(Math.log2((until - this.time) / this.finest)), MOST_DOUBLINGS);
    const take = (level, weights) => {
      this.substate = this.pick(weights);
      this.time += this.finest * 2 ** level;
    };
    for (let level = longest(); 2 ** level * FINEST >= 1; level = Math.min(longest(), level - 1), this.work += 4) {
      if (this.random() >= this.table(level).ends[this.substate]) {
        take(level, this.table(level).stays[this.substate]);
        continue;
      }
      for (; level > 0; level--, this.work++) {
        const { stays, ends } = this.table(level - 1), i = this.substate;
        if (this.random() * this.table(level).ends[i] >= ends[i]) take(level - 1, stays[i].map((p, j) => p * ends[j]));
      }
      const exits = this.jumps[this.substate].filter((jump) => jump[3].length);
      this.time += this.finest * this.random();
      return this.enter(exits[this.pick(exits.map((jump) => jump[2]))][1]);
    }
    return this.enter(this.substate);
  }

  /** The probabilities that a dwell ends, or reaches each substate, in a step of `finest` * 2^level from each. */
  table(level) {
    if (this.leaps[level]) return this.leaps[level];
    const all = this.scheme.names.map((_, i) => i);
    let stays, ends;
    if (level === 0) {
      stays = all.map((i) => all.map((j) => (i === j ? 1 - this.leaving[i] * this.finest : 0)));
      ends = all.map(() => 0);
      for (const [from, to, rate, probabilities] of this.scheme.jumps) {
        if (probabilities.length) ends[from] += rate * this.finest;
        else stays[from][to] = rate * this.finest;
      }
    } else {
      const half = this.table(level - 1), dot = (row, value) => row.reduce((total, p, k) => total + p * value(k), 0);
      ends = all.map((i) => Math.min(half.ends[i] + dot(half.stays[i], (k) => half.ends[k]), 1));
      stays = half.stays.map((row, i) => {
        const squared = all.map((j) => dot(row, (k) => half.stays[k][j])), total = sum(squared);
        // Squaring doubles any error in a row's sum, so the sum is taken from `ends`, which has no subtraction.
        return ends[i] < 0.5 ? squared.map((p) => (p * (1 - ends[i])) / total) : squared;
      });
    }
    return (this.leaps[level] = { stays, ends });
  }
}
