function [reply, reason, mpc, known] = matbridge_send_call(known, form_of, given, is_known)
%MATBRIDGE_SEND_CALL  Check whether Python can answer the call runpf(GIVEN{:}), and if so send it.
%   REASON is '' if it was sent, and otherwise completes "because ...". MPC is the loaded case.
%   KNOWN holds all that runpf.m needs for later calls of the same form. FORM_OF computes that form,
%   and IS_KNOWN says that this call has it already.

    reply = [];
    reason = '';
    if is_known
        mpc = given{1};
    else
        [reason, mpc, known] = check_call(known, form_of, given);
    end
    if ~isempty(reason)
        return
    end
    parts = {mpc.baseMVA, mpc.bus, mpc.gen, mpc.branch};
    if all(cellfun('isclass', parts, 'double') & cellfun('isreal', parts) & ~cellfun(@issparse, parts))
        request = [known.header(2:end); mpc.baseMVA; mpc.bus(:); mpc.gen(:); mpc.branch(:)];
        reply = [0, matbridge_exchange(request')]';
        % Only a server that answers sends replies of a fixed length, which runpf.m can read itself.
        if reply(2) && ~isempty(known.out)
            known.pipe_type = 'matrix';
        end
    else
        reason = 'the case holds numbers that are not real, full and double';
    end
end

function [reason, mpc, known] = check_call(known, form_of, given)
    if ~isstruct(known)
        version = str2double(strtok(mpver(), '.'));
        known = struct('version', version, 'replaced', replaced_function(), 'form', '');
        known.optional_fields = {'order', 'areas', 'userfcn', 'A', 'N', 'gencost', 'bus_name', ...
                                 'gentype', 'genfuel'};
        [~, known.in, known.out] = matbridge_exchange();
        known.pipe_type = 'none';
    end
    mpc = [];
    try
        reason = check_options(given, known);
    catch
        reason = 'its options are not a struct from mpoption';
    end
    if ~isempty(reason)
        return
    end
    [mpc, mpopt] = given{1:2};
    mpc = loadcase(mpc);
    try
        reason = check_case(mpc);
        if isempty(reason)
            known = with_form(known, mpc, mpopt, form_of(mpc, mpopt, known));
        end
    catch
        reason = 'the case or its options have an unusual form';
    end
end

function reason = replaced_function()
    % Python's engine cannot know what a user's own version of a MATPOWER function does.
    reason = '';
    for name = {'ext2int', 'int2ext', 'e2i_field', 'i2e_field', 'bustypes', 'makeYbus', ...
                'makeSbus', 'makeSdzip', 'newtonpf', 'dSbus_dV', 'pfsoln', 'total_load', ...
                'idx_bus', 'idx_gen', 'idx_brch', 'printpf'}
        if ~matbridge_is_matpowers(name{1})
            reason = sprintf('it would call your own %s.m', name{1});
        end
    end
end

function reason = check_options(given, known)
    reason = known.replaced;
    if numel(given) < 2 || given{2}.verbose || given{2}.out.all
        reason = 'it prints. To avoid that, pass it mpoption(''verbose'', 0, ''out.all'', 0)';
        return
    end
    mpopt = given{2};
    pf = mpopt.pf;
    zip = mpopt.exp.sys_wide_zip_loads;
    if ~all(cellfun('isempty', given(3:end))) || numel(given) > 4
        reason = 'it writes its results to a file';
    elseif ~strcmpi(mpopt.model, 'AC') || ~strcmpi(pf.alg, 'NR') || ...
           (known.version >= 7 && (pf.current_balance || pf.v_cartesian))
        reason = 'it asks for another model or algorithm than Newton''s method in polar form';
    elseif ~(isempty(zip.pw) && isempty(zip.qw))
        reason = 'it has ZIP loads';
    end
end

function reason = check_case(mpc)
    reason = '';
    gens = rows(mpc.gen);
    is_short = @(name, count) isfield(mpc, name) && rows(mpc.(name)) < count;
    if any(isfield(mpc, {'userfcn', 'A', 'N'}))
        reason = 'the case has extensions, such as callbacks or user constraints';
    elseif isfield(mpc, 'order') && (mpc.order.state ~= 'e' || numfields(mpc.order) ~= 5)
        reason = 'the case has internal numbering';
    elseif is_short('gencost', gens) || is_short('bus_name', rows(mpc.bus)) || ...
           is_short('gentype', gens) || is_short('genfuel', gens)
        reason = 'gencost or a list of names lacks rows';
    elseif any([size(mpc.bus), size(mpc.gen), size(mpc.branch)] < [2, 9, 1, 8, 1, 11]) || ...
           ~isscalar(mpc.baseMVA)
        reason = 'a table of the case is too small';
    end
end

function known = with_form(known, mpc, mpopt, form)
    if strcmp(form, known.form)
        return
    end
    pf = mpopt.pf;
    sizes = [size(mpc.bus); size(mpc.gen); size(mpc.branch)];
    options = cellfun(@double, {pf.tol, pf.nr.max_it, pf.enforce_q_lims, mpopt.opf.violation});
    header = [0, 1, options, known.version, sizes(:)'];
    known.header = [numel(header) + 1 + sum(prod(sizes, 2)), header]';
    known.request = zeros(1 + known.header(1), 1);
    % The reply has its length, four more numbers, and then the results, table by table.
    counts = sizes(:, 1) .* [3; 2; 4];
    rows_of_reply = mat2cell(5 + (1:sum(counts))', counts);
    known.all_bus_rows_of_reply = reshape(rows_of_reply{1}, [], 3);
    known.gen_rows_of_reply = reshape(rows_of_reply{2}, [], 2);
    known.branch_rows_of_reply = reshape(rows_of_reply{3}, [], 4);
    known.reply_length = 5 + sum(counts);
    known.identity = NaN;
    known.elements = NaN;
    known.form = form;
end
