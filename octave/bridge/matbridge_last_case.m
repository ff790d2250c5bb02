function result = matbridge_last_case(x)
%MATBRIDGE_LAST_CASE  Evaluate a user's objective at X, and return its last results of runpf.
%   RESULT has no fields if the objective did not call runpf.

    global matbridge_last_flow %#ok<GVMIS>
    matbridge_last_flow = [];
    matbridge_call(x);
    result = struct();
    if isstruct(matbridge_last_flow)
        for name = {'success', 'baseMVA', 'bus', 'gen', 'branch'}
            result.(name{1}) = matbridge_last_flow.(name{1});
        end
    end
end
