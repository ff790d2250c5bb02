function [results, success, varargout] = runpf(mpc, mpopt, varargin)
%RUNPF  Return the results of MATPOWER's legacy runpf, with the power flow solved in Python.
%   A call that cannot be answered exactly goes to the real runpf. powerflow/runpf_server.py
%   describes the messages.
%
%   Each call of a built-in function takes Octave as long as a compiled power flow. So the case is
%   sent as if this call had the same form as the last one, and that is checked while Python works.
%   The form is the options that matter, and the fields of the case with their sizes. Only a call
%   of another form is checked in full, and sent again.

    global matbridge_runpf matbridge_last_flow %#ok<GVMIS>
    started = tic();
    known = matbridge_runpf;
    is_sent = false;
    is_known = false;
    if nargin == 2 && isstruct(mpc) && isstruct(known)
        try %#ok<TRYNC>
            request = [known.header; mpc.baseMVA; mpc.bus(:); mpc.gen(:); mpc.branch(:)];
            if size_equal(request, known.request) && strcmp(typeinfo(request), known.pipe_type)
                fwrite(known.out, request, 'double');
                fflush(known.out);
                is_sent = true;
            end
            is_known = strcmp(form_of(mpc, mpopt, known), known.form);
        end
    end
    if is_sent
        reply = fread(known.in, known.reply_length, 'double');
    end
    if ~(is_sent && is_known)
        given = varargin;
        if nargin > 1
            given = [{mpc, mpopt}, given];
        elseif nargin > 0
            given = {mpc};
        end
        if is_sent
            matbridge_ask(4);
        end
        [reply, reason, mpc, known] = matbridge_send_call(known, @form_of, given, is_known);
        matbridge_runpf = known;
        if ~isempty(reason)
            reply = [0, 0];
        end
    end

    if reply(2)
        if reply(3) ~= known.identity
            known = matbridge_describe_order(known, mpc, reply(3), reply(4));
            matbridge_runpf = known;
        end
        solved = mpc;
        bus = mpc.bus;
        gen = mpc.gen;
        branch = mpc.branch;
        bus(known.bus_entries) = reply(known.bus_rows_of_reply);
        gen(:, 2:3) = reply(known.gen_rows_of_reply);
        branch(:, 14:17) = reply(known.branch_rows_of_reply);
        solved.bus = bus;
        solved.gen = gen;
        solved.branch = branch;
        % order.int has only the elements in service, with internal bus numbers.
        if known.is_renumbered
            bus = bus(known.buses, :);
            bus(:, 1) = known.bus_numbers;
            gen = gen(known.gens, :);
            gen(:, 1) = known.gen_buses;
            branch(:, 1:2) = known.ends;
        end
        order = known.order;
        order.int = struct('bus', bus, 'branch', branch(known.branches, :), 'gen', gen);
        solved.order = order;
        solved.et = toc(started);
        solved.success = 1;
        solved.iterations = reply(5);
        if reply(2) == 2
            solved = compared(solved, matbridge_legacy_runpf(mpc, mpopt));
        end
    elseif is_sent && is_known
        matbridge_ask(2);
        solved = matbridge_legacy_runpf(mpc, mpopt);
    else
        matbridge_ask([2, double(reason)]);
        solved = matbridge_legacy_runpf(given{:});
    end

    matbridge_last_flow = solved;
    switch nargout
        case 1
            results = solved;
        case 0
        otherwise
            [results, success, varargout{1:nargout - 2}] = matbridge_runpf_outputs(solved);
    end
end

function form = form_of(mpc, mpopt, known)
    pf = mpopt.pf;
    zip = mpopt.exp.sys_wide_zip_loads;
    fields = struct2cell(mpc);
    has = isfield(mpc, known.optional_fields);
    variants = [];
    if known.version >= 7
        variants = [pf.current_balance, pf.v_cartesian];
    end
    if has(1)
        variants = [variants, +mpc.order.state, numfields(mpc.order)];
    end
    numbers = [mpopt.verbose, mpopt.out.all, pf.tol, pf.nr.max_it, pf.enforce_q_lims, ...
               mpopt.opf.violation, variants, zip.pw, zip.qw, has, +mpc.version, ...
               cellfun('size', fields, 1)', cellfun('size', fields, 2)'];
    form = [typecast(numbers, 'char'), pf.alg, mpopt.model];
end

function solved = compared(solved, real)
    % Have Python compare its answer with the real one, and take the real one if they differ.
    numbers = [vec(real.bus(:, [2, 8, 9])); vec(real.gen(:, 2:3)); vec(real.branch(:, 14:17))];
    if ~matbridge_ask([3, real.success, numbers'])
        solved = real;
    end
end
