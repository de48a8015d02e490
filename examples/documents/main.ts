import { setTimeout as takes } from "node:timers/promises";
import { configure, map } from "perdure";

async function countWords(document: string) {
  "use step";
  console.log(`reading ${document}`);
  await takes(20 + Math.random() * 60);
  return 250;
}

async function indexAll(documents: string[]) {
  "use workflow";
  const counts = await map(documents, countWords, { concurrency: 8 });
  return counts.reduce((sum, count) => sum + count, 0);
}
configure(indexAll, { id: () => "index", strict: true });

const documents = Array.from({ length: 100 }, (_, index) => `document-${index + 1}.txt`);
console.log(`  ${await indexAll(documents)} words in all`);
