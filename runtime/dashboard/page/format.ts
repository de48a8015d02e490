const UNITS = [
  ["d", 86_400_000],
  ["h", 3_600_000],
  ["m", 60_000],
  ["s", 1000],
] as const;

/** With the two largest units: "340ms", "1.2s", "5m 3s", "2d 4h". */
export function duration(milliseconds: number): string {
  const length = Math.max(0, Math.round(milliseconds));
  if (length < 1000) return `${length}ms`;
  if (length < 60_000) return `${Math.floor(length / 100) / 10}s`;
  const index = UNITS.findIndex(([, size]) => length >= size);
  const [[unit, size], [lesserUnit, lesserSize]] = [UNITS[index]!, UNITS[index + 1]!];
  const rest = Math.floor((length % size) / lesserSize);
  return `${Math.floor(length / size)}${unit}${rest > 0 ? ` ${rest}${lesserUnit}` : ""}`;
}

export function relative(time: number, now: number): string {
  const distance = Math.abs(time - now);
  const unit = UNITS.find(([, size]) => distance >= size);
  if (!unit) return "just now";
  const text = distance < 3_600_000 ? `${Math.floor(distance / unit[1])}${unit[0]}` : duration(distance);
  return time < now ? `${text} ago` : `in ${text}`;
}

/** In the browser's zone, and in one form for every language, which the CLI and the filters take back. */
export function moment(time: string): string {
  const date = new Date(time);
  const east = -date.getTimezoneOffset() * 60_000;
  const local = new Date(date.getTime() + east).toISOString().replace("T", " ").replace("Z", "");
  const offset = new Date(Math.abs(east)).toISOString().slice(11, 16);
  return `${local} ${east === 0 ? "UTC" : (east > 0 ? "+" : "-") + offset}`;
}

/** From one time to another, or until now. */
export function elapsed(from: string, to: string | undefined, now: number): string {
  return duration((to ? Date.parse(to) : now) - Date.parse(from));
}

export function count(number: number, noun?: string): string {
  return number.toLocaleString("en") + (noun ? ` ${noun}${number === 1 ? "" : "s"}` : "");
}

/** Shows the characters that would hide, or turn the text around them backwards. Tabs and line feeds stay. */
export function visible(text: string): string {
  return text.replace(
    /(?![\n\t])[\p{Control}\p{Surrogate}\p{Bidi_Control}]/gu,
    (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );
}
