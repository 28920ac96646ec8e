
// The closed form of a single-score market with logit choice. With t = seats / γ, both as shares,
// 1 − cutoff = Σ γ_i min(t_i, t) over the schools and the outside option, whose t is infinite.
function equilibrium(gamma, outside, seats, students) {
  const size = gamma.length;
  // A school with twice as many seats as there are students is as open as one with no limit.
  const shares = Float64Array.from(seats, (count) => Math.min(count / students, 2));
  const ratio = shares.map((share, c) => share / gamma[c]);
  const order = Uint32Array.from(gamma.keys()).sort((a, b) => ratio[a] - ratio[b]);
  // Summed from the far end, so that no small γ is lost in a subtraction.
  const offered = new Float64Array(size);
  for (let k = size - 1, sum = outside; k >= 0; k--) offered[k] = sum += gamma[order[k]];

  const cutoffs = new Float64Array(size);
  let taken = 0;
  let lastRatio = Infinity; // where the students run out
  order.forEach((c, k) => {
    cutoffs[c] = Math.max(1 - taken - ratio[c] * offered[k], 0);
    if (cutoffs[c] === 0 && lastRatio === Infinity) lastRatio = Math.max(1 - taken, 0) / offered[k];
    taken += shares[c];
  });
  const enrolled = ratio.map((own, c) => gamma[c] * Math.min(own, lastRatio) * students);
  return { cutoffs, enrolled, placed: enrolled.reduce((sum, count) => sum + count, 0) };
}

{
  const ROWS = 100;
  const holder = document.querySelector("#calculator");
  const market = JSON.parse(holder.querySelector("script").textContent);
  const { names, gamma, outside, scale, tolerance } = market;
  const studentsInput = holder.querySelector("[name=students]");
  const searchInput = holder.querySelector("[type=search]");
  const body = holder.querySelector("tbody");
  const firstSeats = market.seats.map((count) => count ?? Infinity);
  const first = equilibrium(gamma, outside, firstSeats, market.students);
  const search = searchIn([...names.keys()].sort((a, b) => first.cutoffs[b] - first.cutoffs[a]), (c) => names[c]);
  const headCounts = new Intl.NumberFormat("en", { maximumFractionDigits: market.students < 200 ? 2 : 0 });
  const threeDigits = new Intl.NumberFormat("en", { minimumSignificantDigits: 3, maximumSignificantDigits: 3 });
  let seats = [...firstSeats];
  let students = market.students;
  let now = first;
  let shown = [];

  const markAt = (cutoff) => {
    let [low, high] = [0, scale.starts.length];
    while (high - low > 1) {
      const middle = (low + high) >> 1;
      if (scale.starts[middle] <= cutoff) low = middle;
      else high = middle;
    }
    return scale.marks[low];
  };
  const cutoffText = (cutoff, cohort) => {
    if (cutoff >= 1) return "closed";
    if (cutoff <= tolerance) return "any";
    if (scale.kind === "rank") return inEnglish(Math.max(Math.round((1 - cutoff) * cohort), 1));
    return scale.kind === "mark" ? markAt(cutoff) : `top ${threeDigits.format(100 * (1 - cutoff))}%`;
  };

  const outcome = () => {
    const placed = `${headCounts.format(now.placed)} of ${headCounts.format(students)} students have a place`;
    if (students === market.students && seats.every((count, c) => count === firstSeats[c])) return `${placed}.`;
    const moving = (sign) => now.cutoffs.filter((cutoff, c) => sign * (cutoff - first.cutoffs[c]) > tolerance).length;
    const easier = `${inEnglish(moving(-1))} of the schools, and harder at ${inEnglish(moving(1))}`;
    return `${placed}, against ${headCounts.format(first.placed)} before your changes. Entry is easier at ${easier}.`;
  };
  const showNumbers = () => {
    shown.forEach((c, at) => {
      const [, own, cutoff, was, enrolled] = body.rows[at].cells;
      own.firstChild.classList.toggle("edited", seats[c] !== firstSeats[c]);
      cutoff.textContent = cutoffText(now.cutoffs[c], students);
      cutoff.dataset.cutoff = now.cutoffs[c];
      cutoff.classList.toggle("moved", cutoff.textContent !== was.textContent);
      enrolled.textContent = headCounts.format(now.enrolled[c]);
    });
    const mistake = holder.querySelector("[aria-invalid=true]");
    holder.querySelector(".outcome").textContent = mistake ? mistake.dataset.rule : outcome();
  };
  const solve = () => {
    now = equilibrium(gamma, outside, seats, students);
    showNumbers();
  };
  // An entry that makes no sense is marked, and the last one that did stays in force.
  const onEdit = (input, rule, read, apply) => {
    input.dataset.rule = rule;
    input.addEventListener("input", () => {
      const value = input.validity.badInput ? NaN : read(input);
      input.setAttribute("aria-invalid", Number.isNaN(value));
      if (!Number.isNaN(value)) apply(value);
      solve();
    });
  };
  const seatsInput = (c) => {
    const input = Object.assign(document.createElement("input"), { type: "number", min: 0, step: "any" });
    input.placeholder = firstSeats[c] === Infinity ? "no limit" : "";
    input.value = seats[c] === Infinity ? "" : Number(seats[c].toPrecision(7));
    input.setAttribute("aria-label", `Seats at ${names[c]}`);
    const read = ({ value, valueAsNumber }) => (value === "" ? firstSeats[c] : valueAsNumber >= 0 ? valueAsNumber : NaN);
    onEdit(input, "Seats must be a number, 0 or more.", read, (count) => (seats[c] = count));
    return input;
  };
  const showRows = () => {
    const found = search(searchInput.value);
    shown = found.slice(0, ROWS);
    body.replaceChildren();
    for (const c of shown) {
      const row = body.insertRow();
      row.insertCell().textContent = names[c];
      for (const content of [seatsInput(c), "", cutoffText(first.cutoffs[c], market.students), ""]) {
        Object.assign(row.insertCell(), { className: "number" }).append(content);
      }
    }
    holder.querySelector("output").value = `${inEnglish(shown.length)} of ${inEnglish(names.length)} schools`;
    showNumbers();
  };
  const reset = () => {
    [seats, students, now] = [[...firstSeats], market.students, first];
    studentsInput.value = Number(students.toPrecision(10));
    studentsInput.removeAttribute("aria-invalid");
    showRows();
  };

  const readStudents = ({ valueAsNumber }) => (valueAsNumber > 0 ? valueAsNumber : NaN);
  onEdit(studentsInput, "Students must be a number above 0.", readStudents, (count) => (students = count));
  searchInput.addEventListener("input", showRows);
  holder.querySelector("[name=reset]").addEventListener("click", reset);
  reset();
  holder.hidden = false;
}
