// Waits for a machine that is stopping to come back.
const destination = "/machine";
const pauseMilliseconds = 2000;
const patienceMilliseconds = 5000;

/**
 * No session outlives a restart. So being sent to sign in proves one, even if no request was seen to fail.
 * @returns {Promise<boolean>}
 */
function hasRestarted() {
  return fetch(destination, { redirect: "manual", signal: AbortSignal.timeout(patienceMilliseconds) }).then(
    (answer) => answer.type === "opaqueredirect",
    () => false,
  );
}

// Reloading must not send the form again.
history.replaceState(null, "", destination);
do {
  await new Promise((wake) => setTimeout(wake, pauseMilliseconds));
} while (!(await hasRestarted()));
location.replace(destination);

export {};
