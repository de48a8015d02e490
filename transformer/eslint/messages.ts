const shield = 'Mark it as clean-up with shield() from "perdure".';

export const messages = {
  api: "{{name}} is not safe in {{place}}: {{reason}}. {{remedy}}",
  read:
    "`{{name}}` is not safe to read in {{place}}: it changes outside the run, so a replay may see another value. " +
    "Pass it to the workflow as an argument, or read it in a step.",
  setting:
    "`{{name}}` is not safe to read in {{place}}: it comes from {{source}} ({{line}}), so the process that replays " +
    "the run may see another value. Pass it to the workflow as an argument, or read it in a step.",
  write:
    "`{{name}}` is not safe to change in {{place}}: it outlives the run, so each replay changes it again, and a " +
    "crash loses it. Keep it in a variable of the workflow, or change it in a step.",
  globalFetch:
    "`{{name}}` is not safe to change in {{place}}: that replaces it for the whole process, and does not make it " +
    "durable. Remove the assignment, and call fetch in a step.",
  memoised:
    "`{{name}}` keeps a step's outcome between runs, and is used in {{place}}: a run that finds it there has no " +
    "record of the step, so its replay in another process differs. Call the step each time, and cache inside it.",
  limiter:
    "`{{name}}` is shared between runs, and is used in {{place}}: its order depends on other runs, which no journal " +
    "records. Make it in the workflow, or put the step on a queue.",
  stepArgument:
    "This step changes `{{name}}`, which its caller gave it. A step gets a copy of plain data, and a replay skips " +
    "the step, so the workflow loses the change. Return the new value, and assign it in the workflow.",
  stepThis:
    "This step changes `{{name}}`. A replay skips the step, so the workflow loses the change. Return the new " +
    "value, and assign it outside the step.",
  stepReceiver:
    "The step `{{name}}` changes its `this` ({{line}}), and is called in {{place}}. A replay skips the step, so the " +
    "workflow loses the change. Return the new value, and assign it outside the step.",
  statefulCall:
    "This step changes the state of `{{name}}` ({{line}}), which is made outside it, and is called in {{place}}. A " +
    "replay skips the step, so the change is lost. Return what the step found, and make the change outside it.",
  comparedCopy:
    "`{{name}}` is a copy from the journal, so in {{place}} it is never the same object as {{other}}. Compare an id " +
    "or a code, or use instanceof for an error.",
  lateClosure:
    "`{{name}}` changes before the step that uses it starts, in {{place}}. That file is not compiled, so the step " +
    "sees the later value. Copy the value to a const, and use that in the step.",
  directive: "{{message}}",
  dropped:
    "The promise of `{{name}}` is dropped in {{place}}: nothing sees it fail, and the run may end before it does, " +
    "which aborts it. Await it, or keep the promise and await it later.",
  droppedChild:
    "The promise of the workflow `{{name}}` is dropped in {{place}}: nothing sees it fail. Await it, or use " +
    'await start() from "perdure" to let it go on alone.',
  droppedInLoop:
    "`{{name}}` drops the promises of the steps that it starts in {{place}}: nothing sees them fail, and the run " +
    'may end before they do. Use for…of with await, or await map() from "perdure".',
  onlyReads: "{{what}} {{does}} in {{place}}, but it may only read the workflow's variables, and must answer at once.",
  continueInHandler:
    "continueAsNew() is refused in a request's handler, in {{place}}. Set a variable there, and let the workflow " +
    "wait for it with until().",
  lostUpdate:
    "`{{name}}` is read before the `await` and written after it, in {{place}}, so what another handler does to it " +
    "meanwhile is lost. Await the value first, and then update `{{name}}`.",
  maxRetries: "perdure ignores `{{name}}.maxRetries`. Write configure({{name}}, { retries: {{count}} }).",
  swallowed:
    "This `catch` in {{place}} also swallows the run's cancellation or timeout, and the workflow goes on with " +
    "its work. Throw on every error that you don't expect, or at least a CancelledError.",
  workInCatch:
    "`{{name}}` is called in a loop inside a `catch` in {{place}}, so it counts as clean-up, and a cancelled run " +
    `does every round. If it is work, move it after the \`catch\`. If not: ${shield}`,
  retryInCatch:
    "This `catch` in {{place}} retries after any error, and what a `catch` calls counts as clean-up, so a cancelled " +
    "run may start the work again. Give the step `retries`, or retry in a loop that throws a CancelledError on.",
  undoAsRound:
    '`{{name}}` in {{place}} does both the work and the clean-up "{{state}}". After a cancellation or timeout, ' +
    `another call from the same place is refused. Call the clean-up by itself. ${shield}`,
  undoAfterSettling:
    "`{{name}}` in {{place}} looks like clean-up after `{{cause}}`, and a cancellation or timeout may cut it short. " +
    shield,
  undoAfterCatch:
    "`{{name}}` in {{place}} looks like clean-up, but comes after the `catch` has ended, so a cancellation or " +
    `timeout may cut it short. ${shield}`,
  undoInHandler:
    "`{{name}}` in {{place}} looks like clean-up, but is in the second argument of `.then`, so a cancellation or " +
    `timeout may cut it short. ${shield}`,
  waitInCleanUp:
    "`{{name}}` waits in the clean-up of {{place}}. A cancellation or timeout ends the wait, and what follows it " +
    `does not run. ${shield}`,

  // Suggestions
  replace: 'Use {{name}}() from "perdure".',
  wrap: "Wrap it in a step, which records its value in the journal.",
  respell: "Write {{directive}}.",
  await: "Await it.",
  rethrow: "Throw a CancelledError on.",
  shield: "Wrap it in shield().",
};

export type MessageId = keyof typeof messages;
