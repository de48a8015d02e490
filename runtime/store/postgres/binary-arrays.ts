// Arrays in Postgres's binary format, which pg sends as they are. The server reads them several times faster than JSON.

const OIDS = { boolean: 16, bigint: 20, integer: 23, text: 25 };
/** Dimensions, a flag for nulls, the elements' type, the length and the first index. */
const HEADER = 20;

function header(size: number, type: keyof typeof OIDS, length: number): Buffer {
  const buffer = Buffer.allocUnsafe(HEADER + size);
  [1, 0, OIDS[type], length, 1].forEach((word, index) => buffer.writeInt32BE(word, 4 * index));
  return buffer;
}

export function textArray<T>(rows: readonly T[], field: (row: T) => string | null): Buffer | null {
  if (rows.length === 0) return null;
  const texts = rows.map(field);
  // Counting a short text's bytes takes longer than leaving room for three to a character.
  const room = (text: string | null): number =>
    !text ? 0 : text.length < 256 ? 3 * text.length : Buffer.byteLength(text);
  const buffer = header(
    texts.reduce((size, text) => size + 4 + room(text), 0),
    "text",
    texts.length,
  );
  let offset = HEADER;
  for (const text of texts) {
    const length = text === null ? -1 : write(buffer, text, offset + 4);
    buffer.writeInt32BE(length, offset);
    offset += 4 + Math.max(0, length);
  }
  return buffer.subarray(0, offset);
}

/** For short ASCII, a loop beats the call into native code. */
function write(buffer: Buffer, text: string, offset: number): number {
  if (text.length > 64) return buffer.write(text, offset);
  for (let index = 0; index < text.length; index++) {
    const code = text.charCodeAt(index);
    if (code > 127) return buffer.write(text, offset);
    buffer[offset + index] = code;
  }
  return text.length;
}

export function numberArray<T>(
  rows: readonly T[],
  type: "boolean" | "integer" | "bigint",
  field: (row: T) => number | null,
): Buffer | null {
  if (rows.length === 0) return null;
  const width = { boolean: 1, integer: 4, bigint: 8 }[type];
  const buffer = header(rows.length * (4 + width), type, rows.length);
  let offset = HEADER;
  for (const row of rows) {
    const value = field(row);
    offset = buffer.writeInt32BE(value === null ? -1 : width, offset);
    if (value === null) continue;
    if (width === 8) offset = buffer.writeInt32BE(Math.floor(value / 2 ** 32), offset);
    offset = width === 1 ? buffer.writeUInt8(value, offset) : buffer.writeUInt32BE(value >>> 0, offset);
  }
  return buffer.subarray(0, offset);
}
