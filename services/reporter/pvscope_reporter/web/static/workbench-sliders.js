// The hot-spot detector's four sliders. Areas move in growing steps, and a given value between two steps is kept.

const SIZES = [0, 1, 2, 3, 4, 6, 8, 10, 15, 20, 30, 40, 60, 80, 100, 150, 200, 300, 500, 1000, 2000, 5000];
const STEPS = { least_area: SIZES, greatest_area: [...SIZES.slice(1), null] };
const size = (value) => (value === null ? "No limit" : `${value} px`);
const SPELT = {
  threshold: (value) => `${value} σ`,
  opening_iterations: (value) => `${value} ${value === 1 ? "pass" : "passes"}`,
  least_area: size,
  greatest_area: size,
};

export const SETTINGS = Object.keys(SPELT);

// Connects the sliders to `onChange`, and returns a function that sets them to given settings.
export function sliders(onChange) {
  let current;

  function show(settings) {
    current = settings;
    for (const name of SETTINGS) {
      const [slider, value, steps] = [document.getElementById(name), settings[name], STEPS[name]];
      const step = steps?.findIndex((each) => (each ?? Infinity) >= (value ?? Infinity));
      slider.value = steps ? (step < 0 ? steps.length - 1 : step) : value;
      slider.setAttribute("aria-valuetext", SPELT[name](value));
      document.getElementById(`${name}-shown`).textContent = SPELT[name](value);
    }
  }

  for (const name of SETTINGS) {
    const slider = document.getElementById(name);
    if (name in STEPS) slider.max = STEPS[name].length - 1;
    slider.addEventListener("input", () => {
      const value = name in STEPS ? STEPS[name][slider.value] : Number(slider.value);
      const settings = { ...current, [name]: value };
      const isCrossed = settings.least_area > (settings.greatest_area ?? Infinity);
      onChange(isCrossed ? { ...settings, least_area: value, greatest_area: value } : settings);
    });
  }
  return show;
}
