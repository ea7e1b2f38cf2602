
// Adds each cell's protons, times the four weights of its material, to its tally. X is K, and Y is V's first row.

fn score() {
    for (var first = share.first; first < share.end; first += THREADS) {
        let row = min(first + thread, share.end - 1u);
        var protons = 0.0;
        for (var group = 0u; group < op.x_groups; group++) { protons += dot(x(row * op.x_groups + group), y(group)); }
        if first + thread < share.end { set_output(row, output(row) + protons * tables[op.weights + class_of(row)]); }
    }
}
