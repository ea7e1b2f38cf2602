// From the primaries' spectrum in each record to that of its secondaries. A thread makes four bins of one record.

const QUADS = 16u;

struct Emission {
    on_hydrogen: array<vec4f, QUADS>,
    on_nuclei: array<vec4f, QUADS>,
    deflected: array<vec4f, QUADS>,
    spectra: array<vec4f, 256>,
    local: array<vec4f, QUADS>,
}

@group(0) @binding(3) var<uniform> emission: Emission;
@group(0) @binding(4) var<storage, read> records: array<SourceRecord>;
@group(0) @binding(5) var<storage, read> primaries: array<f32>;
@group(0) @binding(6) var<storage, read_write> spectra: array<vec4f>;
@group(0) @binding(7) var<storage, read_write> local: array<vec4f>;

// Each of the workgroup's records' energy in each group of bins.
var<workgroup> energies: array<f32, THREADS>;

// Four bins from `at` on, after they have lost a part of a bin.
fn slowed(at: u32, lost: f32) -> vec4f {
    let own = vec4f(primaries[at], primaries[at + 1u], primaries[at + 2u], primaries[at + 3u]);
    return (1.0 - lost) * own + lost * vec4f(own.yzw, primaries[at + 4u]);
}

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lane: u32) {
    let within = (take_source(group) * THREADS + lane) / QUADS;
    let cells = footprint_len();
    let quad = lane % QUADS;
    let exists = within < cells * (p.planes + 1u);
    let index = own.first_record + select(0u, within, exists);
    let record = records[index];
    let bin = u32(record.depth) + 4u * quad;
    var protons = vec4f();
    if record.nuclei > 0.0 && bin < BINS {
        let at = (own.first_station + u32(record.station) * cells + within % cells) * PADDED + bin;
        let blend = fract(record.station);
        let lost = fract(record.depth);
        protons = (1.0 - blend) * slowed(at, lost) + blend * slowed(at + cells * PADDED, lost);
    }
    energies[lane] = dot(protons, record.hydrogen * emission.on_hydrogen[quad] + record.nuclei * emission.on_nuclei[quad]);
    workgroupBarrier();

    var spectrum = protons * record.nuclei * emission.deflected[quad];
    var left = vec4f();
    for (var other = 0u; other < QUADS; other++) {
        let energy = energies[lane - quad + other];
        spectrum += energy * emission.spectra[other * QUADS + quad];
        left = vec4f(left.xyz + energy * emission.local[other].xyz, select(left.w, emission.local[other].w, energy > 0.0));
    }
    if exists {
        spectra[PADDING / 4u + index * QUADS + quad] = spectrum;
        if quad == 0u { local[index] = vec4f(local[index].xyz, 0.0) + left; }
    }
}
