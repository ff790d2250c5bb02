function result = matbridge_bench_loop(cases)
%MATBRIDGE_BENCH_LOOP  The baseline: a plain loop of runpf on the legacy core.

    mpopt = mpoption('verbose', 0, 'out.all', 0, 'exp.use_legacy_core', 1);
    result.slack = zeros(1, numel(cases));
    result.seconds = zeros(1, numel(cases));
    for k = 1:numel(cases)
        start = tic();
        solved = runpf(cases{k}, mpopt);
        result.seconds(k) = toc(start);
        result.slack(k) = solved.gen(1, 2);
    end
end
