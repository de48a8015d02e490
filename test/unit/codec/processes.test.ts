import { execFileSync } from "node:child_process";
import { fileURLToPath } from "node:url";
import { buildSync } from "esbuild";
import { expect, test } from "vitest";

const codec = fileURLToPath(new URL("../../../runtime/codec/index.ts", import.meta.url));
const bundle = (globalName) =>
  buildSync({
    entryPoints: [codec],
    bundle: true,
    minify: true,
    platform: "node",
    format: "iife",
    globalName,
    write: false,
  }).outputFiles[0].text;

/** Runs a script in a new process with a small heap, where `codec` and `other` are two minified copies of the codec. */
function run(script) {
  const input = `${bundle("codec")}${bundle("other")}console.log(JSON.stringify((() => { ${script} })()))`;
  return JSON.parse(execFileSync(process.execPath, ["--max-old-space-size=256"], { input, encoding: "utf8" }));
}

test("values of a gigabyte and more when written out are refused under a 256 MB heap", () => {
  const codes = run(`
    const doubled = (value) => { for (let level = 0; level < 30; level++) value = [value, value]; return value; };
    const values = [doubled(0), doubled("\\0".repeat(1e5)), "\\0".repeat(3e7), new Array(1e9), Buffer.alloc(1e9)];
    return values.map((value) => { try { codec.encode(value, "It"); } catch (error) { return error.code; } });`);
  expect(codes).toEqual(new Array(5).fill("LIMIT_EXCEEDED"));
});

test("a library's error takes the same branches in a new process as where it was thrown", () => {
  const library = `class HttpError extends TypeError { code = "E_HTTP"; };
    const branches = (error) => [error instanceof HttpError, codec.instanceOf(error, HttpError), error.code,
      error.cause.code, error.cause instanceof Error, error.stack];`;
  const [text, there] = run(`${library}
    let cause; try { new URL(""); } catch (error) { cause = error; }
    const text = codec.encodeThrown(new HttpError("no", { cause }), "It");
    return [text, branches(codec.decode(text))];`);
  expect(there.slice(0, 5)).toEqual([false, true, "E_HTTP", "ERR_INVALID_URL", true]);
  expect(run(`${library} return branches(codec.decode(${JSON.stringify(text)}));`)).toEqual(there);
});

test("two copies of the package share classes and errors", () => {
  const result = run(`
    class Cart {}; codec.registerClass(Cart);
    let error; try { codec.decode(""); } catch (thrown) { error = thrown; }
    return [other.encode(new Cart(), "It"), other.encodeThrown(error, "It").includes('"names":[],"base":"perdure.PerdureError"')];`);
  expect(result).toEqual(['~{"$fields":["Cart",{}]}', true]);
});
