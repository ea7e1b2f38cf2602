// Ends a march that has diverged or is spent. For the others, finds what the step ahead will do to the protons as a
// whole, and the window of rows that it ends in. src/device/cpu/depth/{spectrum,matter}.rs are its twins.

// The shifts that the median is found among, in table positions. Longer ones count as the last.
const SHIFTS = 4096u;
const SHIFTS_A_THREAD = SHIFTS / THREADS;
// Atomics count the fluence, which sums to 1, in this unit.
const WHOLE_FLUENCE = 1073741824.0;
const KERNEL_ROWS = 4u;

var<workgroup> histogram: array<atomic<u32>, SHIFTS>;
var<workgroup> coarse_histogram: array<u32, THREADS>;

fn protons_in(row: u32) -> f32 {
    return totals[march_index * p.partial_quads + first_protons_quad() + row / 4u][row % 4u];
}

struct Spectrum {
    protons: f32,
    energy_mev: f32,
    // The mean of φ, and the root mean square of the optical depth of a row of water.
    shape: f32,
    optical_depth: f32,
}

fn sum_spectrum() -> Spectrum {
    var plain = vec2f();
    var absolute = vec3f();
    for (var row = 0u; row < now.rows; row++) {
        let protons = protons_in(row);
        let slowing = tables[table_index(SLOWING, now.origin + row * PHASES)];
        plain += protons * vec2f(1.0, tables[table_index(LOSSES, now.origin + row * PHASES)].z);
        absolute += abs(protons) * vec3f(1.0, slowing.x, slowing.y * slowing.y);
    }
    let means = absolute / max(absolute.x, 1e-20);
    return Spectrum(plain.x, plain.y, means.y, sqrt(means.z));
}

fn status_of(spectrum: Spectrum) -> u32 {
    var is_sound = is_finite(spectrum.energy_mev) && spectrum.energy_mev <= now.first_mev + DIVERGED * abs(now.first_mev);
    for (var column = 0u; column < now.columns; column++) { is_sound &= is_finite(total_gram(column, column)); }
    let is_over = spectrum.energy_mev <= max(SPENT * now.first_mev, 0.0) || now.made == march.steps;
    return select(HAS_DIVERGED, select(RUNNING, ENDED, is_over), is_sound);
}

// The first and the last row that are not negligible, and the one that the leading protons are in.
fn notable_rows() -> vec3u {
    var sums = vec3f(0.0, 0.0, -LEADING_SHARE * now.protons);
    var skipped = vec3u();
    for (var row = 0u; row + 1u < now.rows; row++) {
        sums += vec3f(abs(protons_in(row)), abs(protons_in(now.rows - 1u - row)), protons_in(row));
        let limits = vec3f(vec2f(NEGLIGIBLE * now.first_protons), 0.0);
        skipped += vec3u((sums < limits) & (skipped == vec3u(row)));
    }
    return vec3u(skipped.x, now.rows - 1u - skipped.y, skipped.z);
}

// The host has tabulated its inverse at eight ranges, evenly spaced in their roots.
fn finest_rad(ahead: u32, position: u32) -> f32 {
    let node = 7.0 * sqrt(saturate((f32(position) - f32(ZERO_RANGE)) / f32(march.top - ZERO_RANGE)));
    let low = saturate(1.0 - abs(node - vec4f(0.0, 1.0, 2.0, 3.0)));
    let high = saturate(1.0 - abs(node - vec4f(4.0, 5.0, 6.0, 7.0)));
    return 1.0 / max(dot(low, steps[ahead].details[0]) + dot(high, steps[ahead].details[1]), 1.0 / WIDEST_DETAIL_RAD);
}

fn median_shift() -> u32 {
    var own = 0u;
    for (var i = 0u; i < SHIFTS_A_THREAD; i++) { own += atomicLoad(&histogram[lane * SHIFTS_A_THREAD + i]); }
    coarse_histogram[lane] = own;
    workgroupBarrier();
    // What is still missing to a half, and the bins that it took not to get there.
    var missing = u32(WHOLE_FLUENCE / 2.0);
    var coarse = 0u;
    for (var i = 0u; i + 1u < THREADS; i++) {
        if coarse == i && coarse_histogram[i] < missing { missing -= coarse_histogram[i]; coarse++; }
    }
    var fine = 0u;
    for (var i = 0u; i + 1u < SHIFTS_A_THREAD; i++) {
        let count = atomicLoad(&histogram[coarse * SHIFTS_A_THREAD + i]);
        if fine == i && count < missing { missing -= count; fine++; }
    }
    return coarse * SHIFTS_A_THREAD + fine;
}

struct Matter {
    // The least, the usual and the most table positions by which a cell slows protons down.
    shifts: vec3i,
    scattering: f32,
}

fn survey_matter(shape: f32) -> Matter {
    for (var i = 0u; i < SHIFTS_A_THREAD; i++) { atomicStore(&histogram[i * THREADS + lane], 0u); }
    workgroupBarrier();
    var scattering = 0.0;
    var bounds = vec2f(1e9, 0.0);
    let cells = march.frame.x * march.frame.y;
    for (var first = 0u; first < cells; first += THREADS) {
        let cell = march.first_record + min(first + lane, cells - 1u);
        let record = cell * p.record_len;
        if first + lane < cells && fluence[cell] > 0.0 {
            let rows = max(records[record + STOPPING] + shape * records[record + STOPPING_SLOPE], 0.0);
            let shift = floor(rows * f32(PHASES) + 0.5);
            atomicAdd(&histogram[min(u32(shift), SHIFTS - 1u)], u32(fluence[cell] * WHOLE_FLUENCE));
            scattering += fluence[cell] * records[record + SCATTERING];
            bounds = vec2f(min(bounds.x, shift), max(bounds.y, shift));
        }
    }
    let least = -count_votes(vec3f(0.0, -bounds.x, 0.0)).y;
    let most = count_votes(vec3f(scattering, bounds.y, 0.0));
    return Matter(vec3i(i32(least), i32(median_shift()), i32(most.y)), most.x);
}

// The twin of `RowWindow::covering`.
fn cover(anchor: i32, low: i32, high: i32) {
    let phases = i32(PHASES);
    let bottom = i32(ZERO_RANGE - KERNEL_ROWS * PHASES) + 1;
    let lowest = bottom + ((anchor - bottom) & (phases - 1));
    let origin = max(low - ((low - anchor) & (phases - 1)), lowest);
    let needed = (u32(max(high - origin, 0)) + PHASES - 1u) / PHASES + 1u;
    now.rows = (needed + BLOCK - 1u) / BLOCK * BLOCK;
    now.origin = u32(max(origin - phases * i32((now.rows - needed + 1u) / 2u), lowest));
}

fn plan_step(spectrum: Spectrum) {
    let ahead = march.first_step + now.made;
    let matter = survey_matter(spectrum.shape);
    let notable = vec3i(now.origin + notable_rows() * PHASES);
    now.optical_depth = matter.scattering * spectrum.optical_depth;
    now.finest_rad = finest_rad(ahead, u32(notable.z));
    // The last protons of a field matter less, the fewer they are.
    now.tolerance = steps[ahead].tolerance * inverseSqrt(max(now.protons / now.first_protons, FEWEST_PROTONS));
    now.faint = march.faint * now.first_protons / f32(now.rows);
    now.planes = steps[ahead].planes;
    now.first_plane = steps[ahead].first_plane;
    now.behind = steps[ahead].behind;
    now.from_columns = now.columns;
    now.from_rows = now.rows;
    now.from_origin = now.origin;
    now.made++;
    let high = min(notable.y - matter.shifts.x + i32(PHASES), i32(march.top));
    cover(i32(now.origin) - matter.shifts.y, min(notable.x - matter.shifts.z - i32(PHASES), high), high);
    if now.rows > march.most_rows { now.status = OUTGROWN; }
}

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) thread: u32) {
    if !take_march(workgroup_index(group), thread) { return; }
    let spectrum = sum_spectrum();
    now.protons = spectrum.protons;
    if now.made == 0u {
        now.first_protons = spectrum.protons;
        now.first_mev = spectrum.energy_mev;
    }
    now.status = agreed(status_of(spectrum));
    if now.status == RUNNING && p.only_checks == 0u { plan_step(spectrum); }
    save_progress();
}
