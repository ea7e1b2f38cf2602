
// Shared by the block operations, which src/device/energy/mod.rs defines and list.wgsl runs. Matrices are row-major,
// and a group is four columns: one vec4f.
//
// Any operation may be followed by a barrier. DirectX's compiler then demands that every loop has the same trips in all
// threads. So a thread with nothing left to do repeats the last item, and only its stores are guarded.

const THREADS = 256u;
// The groups in workgroup memory.
const HELD_GROUPS = 1024u;

// Bits 0 to 4: whether X, Y, the base, the classes and the output have buffers of their own, outside the heap.
override OUTSIDE: u32 = 0u;
// Whether `qr` and `svd` work in workgroup memory, or else within their output.
override HELD: bool = true;

// As `Record` in src/device/gpu/energy/operation.rs, which explains the members.
struct Operation {
    kind: u32,
    rows: u32,
    share_step: u32,
    shares: u32,
    is_by_degree: u32,
    parts: u32,
    out_start: u32,
    out_step: u32,
    starts: vec4u,
    steps: vec4u,
    weights: u32,
    table: u32,
    has_base: u32,
    has_weights: u32,
    first_row: u32,
    first_bound: u32,
    factor: f32,
    lanes: u32,
    x_groups: u32,
    y_groups: u32,
    out_groups: u32,
    terms: u32,
    details: vec4u,
}

struct List {
    count: vec4u,
    operations: array<Operation, 63>,
}

@group(0) @binding(0) var<uniform> list: List;
@group(0) @binding(1) var<storage, read> tables: array<vec4f>;
@group(0) @binding(2) var<storage, read_write> heap: array<vec4f>;
@group(0) @binding(3) var<storage, read> own_x: array<vec4f>;
@group(0) @binding(4) var<storage, read> own_y: array<vec4f>;
@group(0) @binding(5) var<storage, read> own_base: array<vec4f>;
@group(0) @binding(6) var<storage, read> own_classes: array<vec4f>;
@group(0) @binding(7) var<storage, read_write> own_out: array<vec4f>;

// The rows that a workgroup works on. Several may split the same rows by columns, and each then has a `part`.
struct Share {
    first: u32,
    end: u32,
    part: u32,
}

struct Pair {
    first: vec4f,
    second: vec4f,
}

// The running operation, whose starts are those of this workgroup's copies.
var<private> op: Operation;
var<private> share: Share;
var<private> thread: u32;

// The four values of a group lie a quarter of this apart, so that neighbouring threads use different banks.
var<workgroup> held: array<f32, 4096>;

fn held_group(at: u32) -> vec4f {
    return vec4f(held[at], held[at + HELD_GROUPS], held[at + 2u * HELD_GROUPS], held[at + 3u * HELD_GROUPS]);
}

fn hold(at: u32, value: vec4f) {
    held[at] = value.x;
    held[at + HELD_GROUPS] = value.y;
    held[at + 2u * HELD_GROUPS] = value.z;
    held[at + 3u * HELD_GROUPS] = value.w;
}

fn x(at: u32) -> vec4f {
    if (OUTSIDE & 1u) != 0u { return own_x[op.starts.x + at]; }
    return heap[op.starts.x + at];
}

fn y(at: u32) -> vec4f {
    if (OUTSIDE & 2u) != 0u { return own_y[op.starts.y + at]; }
    return heap[op.starts.y + at];
}

fn base(at: u32) -> vec4f {
    if (OUTSIDE & 4u) != 0u { return own_base[op.starts.z + at]; }
    return heap[op.starts.z + at];
}

fn class_of(row: u32) -> u32 {
    if (OUTSIDE & 8u) != 0u { return u32(own_classes[op.starts.w + row / 4u][row % 4u]); }
    return u32(heap[op.starts.w + row / 4u][row % 4u]);
}

fn output(at: u32) -> vec4f {
    if (OUTSIDE & 16u) != 0u { return own_out[op.out_start + at]; }
    return heap[op.out_start + at];
}

fn set_output(at: u32, value: vec4f) {
    if (OUTSIDE & 16u) != 0u { own_out[op.out_start + at] = value; } else { heap[op.out_start + at] = value; }
}

fn weight(index: u32) -> f32 {
    return tables[op.weights + index / 4u][index % 4u];
}

fn row_weight(row: u32) -> f32 {
    if op.has_weights == 0u { return 1.0; }
    return weight(class_of(row));
}

fn ceil_ratio(count: u32, size: u32) -> u32 {
    return (count + size - 1u) / size;
}

fn degree_of(moment: u32) -> u32 {
    return u32(sqrt(f32(moment) + 0.5));
}

// Entry k is `right` times component k of `left`.
fn outer(left: vec4f, right: vec4f) -> mat4x4f {
    return mat4x4f(left.x * right, left.y * right, left.z * right, left.w * right);
}

// Four groups of Y, one below the other, in rows of `step`.
fn y_block(at: u32, step: u32) -> mat4x4f {
    return mat4x4f(y(at), y(at + step), y(at + 2u * step), y(at + 3u * step));
}

// Adds up `lanes` runs of `count` held groups, in a fixed order. The sums replace the first run.
fn sum_lanes(count: u32, lanes: u32) {
    workgroupBarrier();
    for (var left = lanes; left > 1u; left -= left / 2u) {
        let added = left / 2u * count;
        for (var first = 0u; first < added; first += THREADS) {
            let at = first + thread;
            if at < added { hold(at, held_group(at) + held_group(at + left * count - added)); }
        }
        workgroupBarrier();
    }
}

// Moves four groups on by one. An index that changes in a loop would move them out of the registers.
fn without_first(groups: mat4x4f, last: vec4f) -> mat4x4f {
    return mat4x4f(groups[1], groups[2], groups[3], last);
}
