// An array that is longer than a binding comes as up to four pages, of 2^PAGE_BITS vec4s each.
override PAGED: bool = false;
override PAGE_BITS: u32 = 23u;

// The page of an address, and the place in it.
fn page_of(at: u32) -> vec2u {
    return select(vec2u(0u, at), vec2u(at >> PAGE_BITS, at & ((1u << PAGE_BITS) - 1u)), PAGED);
}

@group(0) @binding(1) var<storage, read_write> out0: array<vec4f>;
@group(0) @binding(2) var<storage, read_write> out1: array<vec4f>;
@group(0) @binding(3) var<storage, read_write> out2: array<vec4f>;
@group(0) @binding(4) var<storage, read_write> out3: array<vec4f>;
@group(0) @binding(5) var<storage, read> source0: array<vec4f>;
@group(0) @binding(6) var<storage, read> source1: array<vec4f>;
@group(0) @binding(7) var<storage, read> source2: array<vec4f>;
@group(0) @binding(8) var<storage, read> source3: array<vec4f>;

fn source(at: u32) -> vec4f {
    let page = page_of(at);
    var value: vec4f;
    if !PAGED || page.x == 0u { value = source0[page.y]; }
    else if page.x == 1u { value = source1[page.y]; }
    else if page.x == 2u { value = source2[page.y]; }
    else { value = source3[page.y]; }
    return value;
}

fn store(at: u32, value: vec4f) {
    let page = page_of(at);
    if !PAGED || page.x == 0u { out0[page.y] = value; }
    else if page.x == 1u { out1[page.y] = value; }
    else if page.x == 2u { out2[page.y] = value; }
    else { out3[page.y] = value; }
}

fn stored(at: u32) -> vec4f {
    let page = page_of(at);
    var value: vec4f;
    if !PAGED || page.x == 0u { value = out0[page.y]; }
    else if page.x == 1u { value = out1[page.y]; }
    else if page.x == 2u { value = out2[page.y]; }
    else { value = out3[page.y]; }
    return value;
}
