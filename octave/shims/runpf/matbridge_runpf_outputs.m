function varargout = matbridge_runpf_outputs(results)
%MATBRIDGE_RUNPF_OUTPUTS  Keep RESULTS as the last power flow, and return runpf's outputs.

    global matbridge_last_flow %#ok<GVMIS>
    matbridge_last_flow = results;
    if nargout > 2
        varargout = {results.baseMVA, results.bus, results.gen, results.branch, results.success, ...
                     results.et};
    elseif nargout > 0
        varargout = {results, results.success};
    end
end
