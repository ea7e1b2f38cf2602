// From the primaries' spectrum in each source to that of its secondaries. A thread makes four bins of one source.

const QUADS = 16u;

struct SourceRecord {
    depth: f32,
    hydrogen: f32,
    nuclei: f32,
    station: f32,
}

struct Emission {
    on_hydrogen: array<vec4f, QUADS>,
    on_nuclei: array<vec4f, QUADS>,
    deflected: array<vec4f, QUADS>,
    spectra: array<vec4f, 256>,
    local: array<vec4f, QUADS>,
}

@group(0) @binding(1) var<uniform> emission: Emission;
@group(0) @binding(2) var<storage, read> records: array<SourceRecord>;
@group(0) @binding(3) var<storage, read> primaries: array<f32>;
@group(0) @binding(4) var<storage, read_write> sources: array<vec4f>;
@group(0) @binding(5) var<storage, read_write> local: array<vec4f>;

// Each of the workgroup's sources' energy in each group of bins.
var<workgroup> energies: array<f32, THREADS>;

// Four bins from `at` on, after they have lost a part of a bin.
fn slowed(at: u32, lost: f32) -> vec4f {
    let own = vec4f(primaries[at], primaries[at + 1u], primaries[at + 2u], primaries[at + 3u]);
    return (1.0 - lost) * own + lost * vec4f(own.yzw, primaries[at + 4u]);
}

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lane: u32) {
    let cells = p.footprint.x * p.footprint.y;
    let source = (workgroup_index(group) * THREADS + lane) / QUADS;
    let quad = lane % QUADS;
    let exists = source < cells * (p.planes + 1u);
    let record = records[select(0u, source, exists)];
    let bin = u32(record.depth) + 4u * quad;
    var protons = vec4f();
    if record.nuclei > 0.0 && bin < BINS {
        let at = (u32(record.station) * cells + source % cells) * PADDED + bin;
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
        sources[PADDING / 4u + source * QUADS + quad] = spectrum;
        if quad == 0u { local[source] = vec4f(local[source].xyz, 0.0) + left; }
    }
}
