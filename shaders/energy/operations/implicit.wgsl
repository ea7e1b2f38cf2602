
// Half of the implicit scattering: each row of X times its degree's T in Y, or with a first detail times Tᵀ. `qr` has
// made T so that T Tᵀ is the inverse of that degree's system. A thread writes one group.

fn implicit() {
    let groups = op.x_groups;
    let end = share.end * groups;
    for (var first = share.first * groups; first < end; first += THREADS) {
        let at = min(first + thread, end - 1u);
        let row = at / groups;
        let own = at % groups;
        let start = 4u * groups * groups * degree_of(row);
        let is_transposed = op.details.x != 0u;
        var total = vec4f();
        for (var group = 0u; group < groups; group++) {
            let block = y_block(start + select(4u * group * groups + own, 4u * own * groups + group, is_transposed), groups);
            let values = x(row * groups + group);
            total += select(block * values, values * block, is_transposed);
        }
        if first + thread < end { set_output(at, total); }
    }
}
