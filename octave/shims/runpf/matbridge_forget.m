function matbridge_forget()
%MATBRIDGE_FORGET  Forget what runpf and loadcase know, because a name may now mean another file.

    global matbridge_runpf matbridge_loaded_cases %#ok<GVMIS>
    matbridge_runpf = [];
    matbridge_loaded_cases = [];
end
