
// Adds up the `terms` partial results in X, which lie `x_groups` apart, in a fixed order. A row is one group here.
// With a first detail, the sums are added to the output.

fn sum() {
    let batch = THREADS / op.lanes;
    let lane = thread / batch;
    for (var first = share.first; first < share.end; first += batch) {
        let at = min(first + thread % batch, share.end - 1u);
        var total = vec4f();
        for (var term = 0u; term < op.terms; term += op.lanes) {
            if term + lane < op.terms { total += x((term + lane) * op.x_groups + at); }
        }
        hold(thread, total);
        sum_lanes(batch, op.lanes);
        if thread < batch && first + thread < share.end {
            total = held_group(thread);
            if op.details.x != 0u { total += output(at); }
            set_output(at, total);
        }
        workgroupBarrier();
    }
}
