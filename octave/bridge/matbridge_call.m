function reply = matbridge_call(number, name, varargin)
%MATBRIDGE_CALL  Run one bridge function and echo the request's number.
%   The number lets Python reject an answer that belongs to an earlier call.

    try
        reply.result = feval(name, varargin{:});
    catch failure
        reply.error = double([failure.message, ' ']);
    end
    reply.number = number;
end
