/** What a process holds after so many finished runs and idle polls. */
export interface Sample {
  runs: number;
  polls: number;
  heap: number;
  rss: number;
  connections: number;
  files: number;
}

const MB = 1024 * 1024;
/** The pool's ten, and the one that listens. */
const MOST_CONNECTIONS = 11;

/**
 * Compares the last quarter of the samples with the second, since the first is warming up. A leak raises even the
 * lowest sample, which noise does not.
 */
export function flatness(samples: Sample[]) {
  const quarter = Math.floor(samples.length / 4);
  if (quarter === 0) throw new Error(`It takes four samples to tell a trend, and there are ${samples.length}.`);
  const lowest = (part: Sample[], measure: (sample: Sample) => number) => Math.min(...part.map(measure));
  const trend = (name: string, allowed: number, measure: (sample: Sample) => number) => {
    const [early, late] = [samples.slice(quarter, 2 * quarter), samples.slice(-quarter)].map((part) =>
      lowest(part, measure),
    );
    const show = (value: number) => String(Math.round(value * 100) / 100);
    return { flat: late - early <= allowed, text: `${name}: ${show(early)} → ${show(late)} (may grow by ${allowed})` };
  };
  const connections = Math.max(...samples.map((sample) => sample.connections));
  return {
    heap: trend("heap in MB", 0.5, ({ heap }) => heap / MB),
    memory: trend("resident memory in MB", 64, ({ rss }) => rss / MB),
    files: trend("open files besides connections", 0, ({ files, connections }) => files - connections),
    connections: { flat: connections <= MOST_CONNECTIONS, text: `connections: at most ${connections}` },
  };
}
