// Follows the database for `labauto view`: what is running, the wafers when a run ends, and the shown device's points.
"use strict";

async function ask(path) {
  const answer = await fetch(path);
  if (!answer.ok) throw new Error(await answer.text());
  return answer.text();
}

deviceMarkup = (device) => ask(`device/${device.key}`);

function tell(run) {
  const place = run.device_id === null ? "the bench" : `${run.wafer} (${run.die_x}, ${run.die_y}) ${run.name}`;
  return `${run.campaign}: ${run.sequence} on ${place}, ${run.points} points`;
}

async function watch(version, activity) {
  const status = document.getElementById("status");
  const started = performance.now();
  try {
    const state = JSON.parse(await ask("state"));
    const here = JSON.stringify(state.running.filter((run) => run.device_id === shownDevice?.id));
    if (state.version !== version) {
      const page = new DOMParser().parseFromString(await ask("overview"), "text/html");
      for (const id of ["lot", "rest", "wafers"]) replace(document.getElementById(id), ...page.getElementById(id).children);
      await start();
    } else if (here !== activity) await showDevice(shownDevice);
    [version, activity] = [state.version, here];
    status.textContent = state.running.map(tell).join(" · ") || "Following; no run is under way";
  } catch (error) {
    status.textContent = `Not following: ${error instanceof TypeError ? "labauto view does not answer" : error.message}`;
  }
  // A large database is asked less often, so that watching leaves the station's computer to the campaign.
  setTimeout(watch, Math.min(Math.max(1000, 3 * (performance.now() - started)), 20000), version, activity);
}

addEventListener("DOMContentLoaded", () => watch(document.body.dataset.version, "[]"));
